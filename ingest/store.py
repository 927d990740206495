"""Adds what readers yield to the archive: nothing twice, and a correction supersedes what it corrects."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..engine.physics.arrays import Integers
from ..engine.physics.instruments import instrument_named
from ..sql.files import read_rows
from ..sql.writing.parts import Part
from ..sql.writing.transaction import Transaction
from . import checks
from .footprints import WITHDRAWN
from .gathering import BUFFER_BYTES, Gatherer
from .instrument_rows import definition_row
from .records import ArrayRows, Products, Profiles, Spectra
from .redescribing import forget_launch_places, redescribe_footprints
from .rereading import Rereading
from .scan_lines import ScanLines
from .sondes.sites import Sites
from .supersession import Settled, is_in, settle
from .writing_behind import WritingBehind

_SPECTRUM_KEYS = ["spectrum_id", "fov_id", "rank", "file_id"]
_PROFILE_KEYS = ["profile_id", "subject", "rank", "kind", "source", "time"]
_STORED_PROFILES = "SELECT profile_id AS id, subject, rank, array_to_string(file_ids, ',') AS origin FROM {source}"
_ROUNDING_OF_TIMES = pd.Timedelta(minutes=2)  # formats time one pixel seconds apart, and an id has whole minutes
_NO_IDS: "pd.Series[str]" = pd.Series(dtype="str")


def _are_swaths(heads: pd.DataFrame) -> bool:
    """Sorting keeps the ids of one time together in a file. Products that come in the order of time are so already."""
    return bool((heads["kind"] == "product").all() and heads.groupby("source")["time"].is_monotonic_increasing.all())


class Store:
    def __init__(self, transaction: Transaction, simulated: bool) -> None:
        self._transaction = transaction
        self._simulated = simulated
        self.writes = WritingBehind()
        self._lines = ScanLines(transaction, self.writes.wait)
        self._gatherer = Gatherer(transaction, simulated, partial(self.writes.run, self._write), self._lines.relabelled)
        self._array_rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._array_bytes = 0
        self._channel_sets = set(transaction.column("SELECT channel_set_id FROM stored.channel_sets"))
        self._instruments = set(transaction.column("SELECT instrument FROM stored.instruments"))
        self._footprints_given: list[pd.DataFrame] = []  # while files are read again
        self.rereading = Rereading(transaction)
        self.sites = Sites()
        self.stations_changed = False
        self.warnings: list[str] = []
        self.impossible: Counter[tuple[str, str]] = Counter()  # new profiles other than sondes, by source and mark
        self.counts: Counter[str] = Counter()
        self.marked: Counter[str] = Counter()  # new sondes, by mark
        self.new_times: set[pd.Timestamp] = set()  # the minutes of new footprints and launches
        self.sonde_days: set[pd.Timestamp] = set()  # on which the current sondes have changed

    def add_spectra(self, spectra: Spectra, file_id: str) -> None:
        self._gatherer.add_spectra(spectra, file_id)

    def add_profiles(self, profiles: Profiles, file_ids: Sequence[str]) -> None:
        for profile in profiles.profiles:
            self.sites.note(profile)
        self._gatherer.add_profiles(profiles, file_ids)

    def add_products(self, products: Products, file_id: str) -> None:
        self._gatherer.add_products(products, file_id)

    def can_take(self, part: Part) -> bool:
        """Not if the archive knows one of its scan lines by another second, which the worker could not know."""
        return not any(
            self._lines.relabelled(rows.select(["fov_id"]).to_pandas()) for rows in part.tables("footprints")
        )

    def add_gathered(self, part: Part, files: Mapping[str, int]) -> None:
        """What a worker gathered, as the number of its file for each table."""
        self._gatherer.flush()
        tables = {table: read_rows(part.path(index)) for table, index in files.items() if table != "spectra"}
        current_spectra = _NO_IDS
        if (index := files.get("spectra")) is not None:
            keys = read_rows(part.path(index), _SPECTRUM_KEYS)
            current_spectra, order = self._settle_spectra(keys, tables.get("flagged_channels"))
            if np.array_equal(order, np.arange(part.files[index].rows)):
                self._transaction.append_file(part, index)
            else:
                self._transaction.append("spectra", read_rows(part.path(index)).take(order))
        self._write(tables, current_spectra)

    def add_array_rows(self, given: ArrayRows, file_id: str) -> None:
        for row in given.rows:
            row = row | {"simulated": row["simulated"] or self._simulated}
            content = hashlib.sha256()
            for name, value in sorted(row.items()):
                content.update(
                    name.encode() + (value.tobytes() if isinstance(value, np.ndarray) else str(value).encode())
                )
            self._array_rows[given.table].append(row | {"id": content.hexdigest()[:20], "file_id": file_id})
            self._array_bytes += sum(value.nbytes for value in row.values() if isinstance(value, np.ndarray))
            if self._array_bytes > BUFFER_BYTES:
                self.flush()

    def flush(self) -> None:
        self._gatherer.flush()
        self.writes.wait()
        for table, rows in self._array_rows.items():
            self._write_array_rows(table, rows)
        self._array_rows.clear()
        self._array_bytes = 0

    def mend(self, *, given_is_best: bool = False) -> None:
        """Settles the files that were read again, and all that follows from their rows."""
        self.flush()
        file_ids = self.rereading.file_ids
        if not file_ids:
            return
        mended = self.rereading.mend(given_is_best=given_is_best)
        self.counts.update(mended.counts)
        profiles = mended.changed["profiles"]
        fov_ids = [*mended.changed["spectra"]["fov_id"], *profiles["fov_id"].dropna()]
        footprints, warnings = redescribe_footprints(self._transaction, file_ids, fov_ids, self._footprints_given)
        self._footprints_given = []
        self.warnings += warnings
        sondes = profiles[profiles["kind"] == "sonde"]
        self.stations_changed |= forget_launch_places(self._transaction, sondes[sondes["is_gone"]])
        self.sonde_days.update(sondes["time"].dt.floor("D"))
        self.new_times.update(footprints["time"].dt.floor("min").unique())

    def _write(self, tables: Mapping[str, pa.Table], current_spectra: "pd.Series[str]" = _NO_IDS) -> None:
        if (sets := tables.get("channel_sets")) is not None:
            ids = sets["channel_set_id"].to_pylist()
            self._transaction.append("channel_sets", sets.filter([key not in self._channel_sets for key in ids]))
            self._channel_sets.update(ids)
            self._define_instruments(sets["instrument"].drop_null().to_pylist())
        if (spectra := tables.get("spectra")) is not None:
            current_spectra, order = self._settle_spectra(spectra, tables.get("flagged_channels"))
            is_in_order = np.array_equal(order, np.arange(len(spectra)))
            self._transaction.append("spectra", spectra if is_in_order else spectra.take(order))
        if "footprints" in tables:
            self._write_footprints(tables["footprints"].to_pandas(), current_spectra)
        if "profiles" in tables:
            self._write_profiles(tables["profiles"])

    def _settle(self, what: str, keys: pd.DataFrame, stored_sql: str) -> Settled:
        """The columns of `keys` are the id, the subject, the rank and the origin."""
        incoming = keys.set_axis(["id", "subject", "rank", "origin"], axis=1)
        settled = settle(self._transaction, what, incoming, stored_sql, self.rereading.held_back(incoming["origin"]))
        self.rereading.note(what, incoming["id"], settled.new["id"])
        self.counts.update(settled.counts)
        return settled

    def _settle_spectra(self, spectra: pa.Table, flagged: pa.Table | None) -> tuple["pd.Series[str]", Integers]:
        """Gives the ids that become current, and the rows to store, in their order. Stores the flags of those."""
        keys = spectra.select(_SPECTRUM_KEYS).to_pandas()
        source = self._transaction.between("spectra", keys["fov_id"].min(), keys["fov_id"].max())
        settled = self._settle(
            "spectra", keys, f"SELECT spectrum_id AS id, fov_id AS subject, rank, file_id AS origin FROM {source}"
        )
        self.counts["spectra"] += len(settled.new)
        new = settled.new.sort_values("subject")
        if flagged is not None:
            places = pc.index_in(pa.array(new["id"], pa.string()), flagged["spectrum_id"])
            self._transaction.append("flagged_channels", flagged.take(places.drop_null()))
        return settled.now_current, new.index.to_numpy()

    def _define_instruments(self, names: Iterable[str]) -> None:
        for name in sorted(set(names) - self._instruments):
            self._transaction.append("instruments", definition_row(instrument_named(name)))
            self._instruments.add(name)

    def _write_footprints(self, rows: pd.DataFrame, current_spectra: "pd.Series[str]") -> None:
        """A footprint is described by the file of its current spectrum, else by its product of the highest rank."""
        if self.rereading.file_ids:
            self._footprints_given.append(rows)
        new = rows[is_in(rows["spectrum_id"], current_spectra)].drop_duplicates("fov_id")
        if len(without := rows[rows["spectrum_id"].isna()]):
            best = without.sort_values(["rank", "file_id"]).drop_duplicates("fov_id", keep="last")
            source = self._transaction.between("footprints", best["fov_id"].min(), best["fov_id"].max())
            better_known = self._transaction.column(
                f"SELECT fov_id FROM {source} s JOIN given g USING (fov_id) "
                "WHERE s.spectrum_id IS NOT NULL "
                "OR s.rank <> $withdrawn AND (s.rank, s.file_id) >= (g.rank, g.file_id)",
                withdrawn=WITHDRAWN,
                given=best[["fov_id", "rank", "file_id"]],
            )
            new = pd.concat([new, best[~best["fov_id"].isin(better_known)]]).drop_duplicates("fov_id")
        self._transaction.remove("footprints", new[["fov_id"]])
        self._transaction.append("footprints", new.sort_values("fov_id"))
        self.new_times.update(new["time"].dt.floor("min").unique())

    def _write_profiles(self, profiles: pa.Table) -> None:
        origin = pc.binary_join(profiles["file_ids"], ",")
        heads = profiles.select(_PROFILE_KEYS).append_column("origin", origin).to_pandas()
        stored = _STORED_PROFILES.format(source=self._holding_rivals_of(heads))
        settled = self._settle("profiles", heads[["profile_id", "subject", "rank", "origin"]], stored)
        new = heads.loc[settled.new.index].sort_values("profile_id")
        is_ready = len(new) == len(heads) and _are_swaths(heads)
        self._transaction.append("profiles", profiles if is_ready else profiles.take(new.index.to_numpy()))
        self.counts.update({f"{kind} profiles": count for kind, count in Counter(new["kind"].tolist()).items()})
        self._count_marks(profiles.select(["kind", "source", "marks"]).take(new.index.to_numpy()))
        sondes = heads[heads["kind"] == "sonde"]
        if sondes.empty:
            return
        self.new_times.update(new["time"][new["kind"] == "sonde"].dt.floor("min"))
        # This release may match and place a sonde otherwise, even where it reads the same values.
        is_due = is_in(sondes["profile_id"], settled.now_current) | bool(self.rereading.file_ids)
        self.sonde_days.update(sondes["time"][is_due].dt.floor("D"))

    def _holding_rivals_of(self, heads: pd.DataFrame) -> str:
        """For a FROM clause. Only a sonde can be corrected to another time, so the others need not open every file."""
        is_sonde = heads["kind"] == "sonde"
        queries = ["FROM stored.profiles WHERE kind = 'sonde'"] if is_sonde.any() else []
        if not is_sonde.all():
            first = heads["time"][~is_sonde].min() - _ROUNDING_OF_TIMES
            last = heads["time"][~is_sonde].max() + _ROUNDING_OF_TIMES
            near = self._transaction.between("profiles", f"{first:%Y%m%dT%H%M}", f"{last:%Y%m%dT%H%M}")
            queries.append(f"FROM {near} WHERE kind <> 'sonde'")
        return f"({' UNION ALL '.join(queries)})"

    def _count_marks(self, new: pa.Table) -> None:
        marks = new["marks"].combine_chunks()
        owners = new.select(["kind", "source"]).take(pc.list_parent_indices(marks))
        columns = (np.asarray(column).tolist() for column in (*owners.columns, marks.flatten()))
        for (kind, source, mark), count in Counter(zip(*columns, strict=True)).items():
            if kind == "sonde":
                self.marked[mark] += count
            elif mark in checks.MARKS:
                self.impossible[source, mark] += count

    def _write_array_rows(self, table: str, given: list[dict[str, Any]]) -> None:
        rows, what = pd.DataFrame(given), table.replace("_", " ")
        settled = self._settle(
            what,
            rows[["id", "subject"]].assign(rank="", origin=rows["file_id"]),
            f"SELECT id, subject, '' AS rank, file_id AS origin FROM stored.{table}",
        )
        self._transaction.append(table, rows.loc[settled.new.sort_values("subject").index])
        self._define_instruments(row["instrument"] for row in given if "instrument" in row)
        self.counts[what] += len(settled.new)
