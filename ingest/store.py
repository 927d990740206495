"""Adds what readers yield to the archive: nothing twice, and a correction supersedes what it corrects."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..sql.columns import list_column
from ..sql.transaction import Transaction
from ..sql.versions import digest
from .footprints import OPTIONAL_COLUMNS, QUALITY_COLUMNS
from .profile_rows import ProfileRow, level_lists, profile_row
from .records import ArrayRows, Profiles, Spectra
from .scan_lines import ScanLines
from .sondes.sites import Sites
from .supersession import Settled, settle

_BUFFER_BYTES = 32 << 20
_DESCRIPTION = ["latitude", "longitude", "simulated", *OPTIONAL_COLUMNS, *QUALITY_COLUMNS]
_ALL_BANDS = 7


class Store:
    """Buffers rows, so that many small inputs make few files."""

    def __init__(self, transaction: Transaction, simulated: bool) -> None:
        self._transaction = transaction
        self._simulated = simulated
        self._lines = ScanLines(transaction)
        self._spectra: list[pa.Table] = []
        self._footprints: list[pd.DataFrame] = []
        self._profiles: list[ProfileRow] = []
        self._array_rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._channel_sets = set(transaction.column("SELECT channel_set_id FROM stored.channel_sets"))
        self._buffered_bytes = 0
        self.sites = Sites()
        self.counts: Counter[str] = Counter()
        self.marked: Counter[str] = Counter()  # new sondes, by mark
        self.new_times: set[pd.Timestamp] = set()  # the minutes of new footprints and launches
        self.sonde_days: set[pd.Timestamp] = set()  # on which the current sondes have changed

    def add_spectra(self, spectra: Spectra, file_id: str) -> None:
        scale, count = spectra.radiance_per_count, len(spectra.values)
        channel_set_id = digest([spectra.channels.tolist(), None if scale is None else scale.tolist()])
        if channel_set_id not in self._channel_sets:
            self._channel_sets.add(channel_set_id)
            lists = {
                "channels": list_column([spectra.channels]),
                "radiance_per_count": None if scale is None else list_column([scale]),
            }
            self._transaction.append("channel_sets", {"channel_set_id": channel_set_id} | lists)
        footprints = self._as_stored(spectra.footprints, file_id)
        # A subset of channels never takes the place of a whole spectrum.
        rank = f"{len(spectra.channels):04d} {spectra.rank}"
        described = footprints[_DESCRIPTION].astype(float).round(5).fillna(np.inf).to_numpy()
        stored_values = np.ma.filled(spectra.values, np.iinfo(np.int16).min)
        contents = (
            f"{fov_id}{channel_set_id}{rank}".encode() + about.tobytes() + values.tobytes()
            for fov_id, about, values in zip(footprints["fov_id"].tolist(), described, stored_values, strict=True)
        )
        ids = [hashlib.sha256(content).hexdigest()[:20] for content in contents]
        bad_bands = np.where(footprints["degraded"] == 1, _ALL_BANDS, footprints["bad_bands"].fillna(0))
        self._footprints.append(footprints.assign(spectrum_id=ids, rank=rank))
        columns = {
            "spectrum_id": ids,
            "fov_id": pa.array(footprints["fov_id"], pa.string()),
            "channel_set_id": [channel_set_id] * count,
            "rank": [rank] * count,
            "bad_bands": bad_bands.astype(int),
            "radiance" if scale is None else "counts": list_column(spectra.values),
            "file_id": [file_id] * count,
        }
        self._spectra.append(pa.table(columns))
        self._grew(spectra.values.nbytes + 500 * count)

    def add_profiles(self, profiles: Profiles, file_ids: Sequence[str]) -> None:
        renamed: dict[str | None, str] = {}
        if profiles.footprints is not None:
            footprints = self._as_stored(profiles.footprints, file_ids[0])
            renamed = dict(zip(profiles.footprints["fov_id"].tolist(), footprints["fov_id"].tolist(), strict=True))
            self._footprints.append(footprints.assign(spectrum_id=None, rank=profiles.profiles[0].rank))
        size_bytes = 0
        for profile in profiles.profiles:
            if self._simulated or renamed.get(profile.fov_id) != profile.fov_id:
                profile = replace(
                    profile, fov_id=renamed.get(profile.fov_id), simulated=self._simulated or profile.simulated
                )
            self._profiles.append(row := profile_row(profile, file_ids))
            self.sites.note(profile)
            size_bytes += 3000 + 8 * (len(row.levels) + 6) * len(profile.pressure_hpa)
            if size_bytes > _BUFFER_BYTES:
                self._grew(size_bytes)
                size_bytes = 0
        self._grew(size_bytes)

    def add_array_rows(self, given: ArrayRows, file_id: str) -> None:
        for row in given.rows:
            row = row | {"simulated": row["simulated"] or self._simulated}
            content = hashlib.sha256()
            for name, value in sorted(row.items()):
                content.update(
                    name.encode() + (value.tobytes() if isinstance(value, np.ndarray) else str(value).encode())
                )
            self._array_rows[given.table].append(row | {"id": content.hexdigest()[:20], "file_id": file_id})
            self._grew(sum(value.nbytes for value in row.values() if isinstance(value, np.ndarray)))

    def flush(self) -> None:
        current_spectra = self._write_spectra() if self._spectra else set()
        if self._footprints:
            self._write_footprints(current_spectra)
        if self._profiles:
            self._write_profiles()
        for table, rows in self._array_rows.items():
            self._write_array_rows(table, rows)
        self._spectra, self._footprints, self._profiles, self._buffered_bytes = [], [], [], 0
        self._array_rows.clear()

    def _as_stored(self, footprints: pd.DataFrame, file_id: str) -> pd.DataFrame:
        if renamed := self._lines.relabelled(footprints):
            footprints = footprints.assign(fov_id=footprints["fov_id"].map(renamed).fillna(footprints["fov_id"]))
        return footprints.assign(file_id=file_id, simulated=footprints["simulated"] | self._simulated)

    def _grew(self, size_bytes: int) -> None:
        self._buffered_bytes += size_bytes
        if self._buffered_bytes > _BUFFER_BYTES:
            self.flush()

    def _settle(self, what: str, keys: pd.DataFrame, stored_sql: str) -> Settled:
        """The columns of `keys` are the id, the subject, the rank and the origin."""
        settled = settle(
            self._transaction, what, keys.set_axis(["id", "subject", "rank", "origin"], axis=1), stored_sql
        )
        self.counts.update(settled.counts)
        return settled

    def _write_spectra(self) -> set[str]:
        spectra = pa.concat_tables(self._spectra, promote_options="permissive")
        self._spectra = []
        settled = self._settle(
            "spectra",
            spectra.select(["spectrum_id", "fov_id", "rank", "file_id"]).to_pandas(),
            "SELECT spectrum_id AS id, fov_id AS subject, rank, file_id AS origin FROM stored.spectra",
        )
        order = settled.new.sort_values("subject").index.to_numpy()
        if not np.array_equal(order, np.arange(len(spectra))):
            spectra = spectra.take(order)
        self._transaction.append("spectra", spectra)
        self.counts["spectra"] += len(order)
        return settled.now_current

    def _write_footprints(self, current_spectra: set[str]) -> None:
        """A footprint is described by the file of its current spectrum, else by its product of the highest rank."""
        rows = pd.concat(self._footprints, ignore_index=True)
        new = rows[[key in current_spectra for key in rows["spectrum_id"].tolist()]].drop_duplicates("fov_id")
        if len(without := rows[rows["spectrum_id"].isna()]):
            best = without.sort_values(["rank", "file_id"]).drop_duplicates("fov_id", keep="last")
            better_known = self._transaction.column(
                "SELECT fov_id FROM stored.footprints s JOIN given g USING (fov_id) "
                "WHERE s.spectrum_id IS NOT NULL OR (s.rank, s.file_id) >= (g.rank, g.file_id)",
                given=best[["fov_id", "rank", "file_id"]],
            )
            new = pd.concat([new, best[~best["fov_id"].isin(better_known)]]).drop_duplicates("fov_id")
        self._transaction.remove("footprints", new[["fov_id"]])
        self._transaction.append("footprints", new.sort_values("fov_id"))
        self.new_times.update(new["time"].dt.floor("min").unique())

    def _write_profiles(self) -> None:
        heads = pd.DataFrame([row.head for row in self._profiles])
        settled = self._settle(
            "profiles",
            heads[["profile_id", "subject", "rank"]].assign(origin=heads["file_ids"].str.join(",")),
            "SELECT profile_id AS id, subject, rank, array_to_string(file_ids, ',') AS origin FROM stored.profiles",
        )
        new = heads.loc[settled.new.index].sort_values("profile_id")
        levels = level_lists([self._profiles[index] for index in new.index])
        self._transaction.append("profiles", {str(name): column for name, column in new.items()} | levels)
        self.counts.update(f"{kind} profiles" for kind in new["kind"].tolist())
        launches, sondes = new[new["kind"] == "sonde"], heads[heads["kind"] == "sonde"]
        self.marked.update(mark for marks in launches["marks"] for mark in marks)
        self.new_times.update(launches["time"].dt.floor("min"))
        self.sonde_days.update(sondes["time"][sondes["profile_id"].isin(settled.now_current)].dt.floor("D"))

    def _write_array_rows(self, table: str, given: list[dict[str, Any]]) -> None:
        rows, what = pd.DataFrame(given), table.replace("_", " ")
        settled = self._settle(
            what,
            rows[["id", "subject"]].assign(rank="", origin=rows["file_id"]),
            f"SELECT id, subject, '' AS rank, file_id AS origin FROM stored.{table}",
        )
        self._transaction.append(table, rows.loc[settled.new.sort_values("subject").index])
        self.counts[what] += len(settled.new)
