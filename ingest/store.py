"""Adds what readers yield to the archive: nothing twice, and a correction supersedes what it corrects."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..sql.columns import list_column
from ..sql.transaction import Transaction
from ..sql.versions import digest
from .footprints import OPTIONAL_COLUMNS
from .profile_rows import LEVEL_COLUMNS, profile_row
from .records import Profiles, Spectra

_BUFFER_BYTES = 64 << 20
_DESCRIPTION = ["latitude", "longitude", "simulated", *OPTIONAL_COLUMNS]


class Store:
    """Buffers rows, so that many small inputs make few files."""

    def __init__(self, transaction: Transaction, simulated: bool) -> None:
        self._transaction = transaction
        self._simulated = simulated
        self._spectra: list[pa.Table] = []
        self._footprints: list[pd.DataFrame] = []
        self._profiles: list[dict[str, Any]] = []
        self._channel_sets = set(transaction.column("SELECT channel_set_id FROM stored.channel_sets"))
        self._buffered_bytes = 0
        self.counts: Counter[str] = Counter()
        self.new_times: set[pd.Timestamp] = set()  # the minutes of new footprints and launches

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
        bad_bands = np.zeros(count, int) if spectra.bad_bands is None else spectra.bad_bands
        footprints = self._marked(spectra.footprints, file_id)
        described = footprints[_DESCRIPTION].astype(float).round(5).fillna(np.inf).assign(bad_bands=bad_bands)
        ids = [
            hashlib.sha256(f"{fov_id}{channel_set_id}".encode() + about.tobytes() + values.tobytes()).hexdigest()[:20]
            for fov_id, about, values in zip(footprints["fov_id"], described.to_numpy(), spectra.values, strict=True)
        ]
        self._footprints.append(footprints.assign(spectrum_id=ids))
        columns = {
            "spectrum_id": ids,
            "fov_id": pa.array(footprints["fov_id"], pa.string()),
            "channel_set_id": [channel_set_id] * count,
            "channel_count": [len(spectra.channels)] * count,
            "bad_bands": bad_bands,
            "radiance" if scale is None else "counts": list_column(spectra.values),
            "file_id": [file_id] * count,
        }
        self._spectra.append(pa.table(columns))
        self._grew(spectra.values.nbytes)

    def add_profiles(self, profiles: Profiles, file_ids: Sequence[str]) -> None:
        if profiles.footprints is not None:
            self._footprints.append(self._marked(profiles.footprints, file_ids[0]).assign(spectrum_id=None))
        for profile in profiles.profiles:
            self._profiles.append(
                profile_row(replace(profile, simulated=True) if self._simulated else profile, file_ids)
            )
            self._grew(2000 + 8 * len(LEVEL_COLUMNS) * len(profile.pressure_hpa))

    def flush(self) -> None:
        current_spectra = self._write_spectra() if self._spectra else set()
        if self._footprints:
            self._write_footprints(current_spectra)
        if self._profiles:
            self._write_profiles()
        self._spectra, self._footprints, self._profiles, self._buffered_bytes = [], [], [], 0

    def _marked(self, footprints: pd.DataFrame, file_id: str) -> pd.DataFrame:
        return footprints.assign(file_id=file_id, simulated=footprints["simulated"] | self._simulated)

    def _grew(self, size_bytes: int) -> None:
        self._buffered_bytes += size_bytes
        if self._buffered_bytes > _BUFFER_BYTES:
            self.flush()

    def _settle(self, what: str, incoming: pd.DataFrame, stored_sql: str) -> tuple[pd.DataFrame, set[str]]:
        """The new rows of `incoming` (id, subject, rank, origin), and the ids that have become current.

        Of one subject the highest rank is current, and of equals the last to arrive.
        """
        stored = self._transaction.frame(
            f"SELECT *, id NOT IN (SELECT id FROM stored.superseded) AS is_current FROM ({stored_sql}) "
            "WHERE subject IN (SELECT subject FROM incoming)",
            incoming=incoming,
        )
        new = incoming[~incoming["id"].isin(stored["id"])].drop_duplicates("id")
        # Another file can undo a correction. The same file, read again, cannot.
        first_origin = incoming["id"].map(stored.set_index("id")["origin"])
        claims = incoming[incoming["origin"] != first_origin]
        current = stored[stored["is_current"]]
        rivals = pd.concat([current, claims], ignore_index=True).sort_values("rank", kind="stable")
        winners = set(rivals.drop_duplicates("subject", keep="last")["id"])
        replaced, outranked = (rows["id"][~rows["id"].isin(winners)] for rows in (current, new))
        restored = stored[~stored["is_current"] & stored["id"].isin(winners)]
        self._transaction.remove("superseded", restored[["id"]])
        self._transaction.append(
            "superseded", {"id": pd.concat([replaced, outranked]), "run_id": self._transaction.run_id}
        )
        self.counts[f"{what} already there"] += len(incoming) - len(new) - len(restored)
        self.counts[f"{what} restored"] += len(restored)
        self.counts[f"{what} superseded"] += len(replaced)
        self.counts[f"of the new {what} superseded at once, by a later or fuller one"] += len(outranked)
        return new, winners - set(current["id"])

    def _write_spectra(self) -> set[str]:
        spectra = pa.concat_tables(self._spectra, promote_options="permissive")
        # A subset of channels never takes the place of a whole spectrum.
        keys = spectra.select(["spectrum_id", "fov_id", "channel_count", "file_id"]).rename_columns(
            ["id", "subject", "rank", "origin"]
        )
        new, now_current = self._settle(
            "spectra",
            keys.to_pandas(),
            "SELECT spectrum_id AS id, fov_id AS subject, channel_count AS rank, file_id AS origin FROM stored.spectra",
        )
        self._transaction.append("spectra", spectra.take(new.sort_values("subject").index.to_numpy()))
        self.counts["spectra"] += len(new)
        return now_current

    def _write_footprints(self, current_spectra: set[str]) -> None:
        """A footprint is described by the file of its current spectrum, else by its first product."""
        rows = pd.concat(self._footprints, ignore_index=True)
        with_spectrum = rows[rows["spectrum_id"].isin(current_spectra)].drop_duplicates("fov_id")
        self._transaction.remove("footprints", with_spectrum[["fov_id"]])
        without = rows[rows["spectrum_id"].isna()]
        known = self._transaction.column(
            "SELECT fov_id FROM stored.footprints SEMI JOIN given USING (fov_id)", given=without[["fov_id"]]
        )
        new = pd.concat([with_spectrum, without[~without["fov_id"].isin(known)]]).drop_duplicates("fov_id")
        self._transaction.append("footprints", new.sort_values("fov_id"))
        self.new_times.update(new["time"].dt.floor("min"))

    def _write_profiles(self) -> None:
        rows = pd.DataFrame(self._profiles)
        keys = pd.DataFrame(
            {"id": rows["profile_id"], "subject": rows["subject"], "rank": 0, "origin": rows["file_ids"].str.join(",")}
        )
        stored = (
            "SELECT profile_id AS id, subject, 0 AS rank, array_to_string(file_ids, ',') AS origin FROM stored.profiles"
        )
        new = rows.loc[self._settle("profiles", keys, stored)[0].index].sort_values("profile_id")
        levels = {name: list_column(list(new[name])) for name in LEVEL_COLUMNS}
        self._transaction.append("profiles", {str(name): column for name, column in new.items()} | levels)
        self.counts.update(f"{kind} profiles" for kind in new["kind"])
        self.new_times.update(new["time"][new["kind"] == "sonde"].dt.floor("min"))
