"""`ingest --again`: sets what files give now against what they gave before.

Rows that a file no longer gives are withdrawn. Wherever that or a new row changes the rivals, the best of them is
chosen anew, as if each file had been read right when it first arrived.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..sql.spans import Span
from ..sql.writing.transaction import Transaction
from .supersession import WITH_STANDING

_ROWS = {
    "spectra": "SELECT spectrum_id AS id, fov_id AS subject, rank, [file_id] AS file_ids, fov_id FROM stored.spectra",
    "profiles": (
        "SELECT profile_id AS id, subject, rank, file_ids, fov_id, kind, site, time, latitude, longitude "
        "FROM stored.profiles WHERE kind <> 'retrieval' AND derived_from IS NULL"
    ),
    "calculations": "SELECT id, subject, '' AS rank, [file_id] AS file_ids FROM stored.calculations",
    "product kernels": "SELECT id, subject, '' AS rank, [file_id] AS file_ids FROM stored.product_kernels",
}
_RIVALS = """
WITH everything AS NOT MATERIALIZED ({rows}),
own AS (FROM (SELECT id, subject, unnest(file_ids) AS file_id FROM everything) SEMI JOIN files USING (file_id))
SELECT * EXCLUDE (file_ids), file_ids[1] AS file_id, id IN (SELECT id FROM own) AS is_own FROM everything
WHERE subject IN (SELECT subject FROM own UNION SELECT subject FROM everything SEMI JOIN given USING (id))
"""
_ARRIVALS = "SELECT file_id FROM stored.source_files WHERE status IN ('read', 'partly read')"


@dataclass(frozen=True)
class Mended:
    counts: Counter[str]
    changed: dict[str, pd.DataFrame]  # by what they are: the rows that have become current, or have ceased to be


class Rereading:
    """Gathers what is given until `mend` is called, which must be between files."""

    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction
        self.file_ids: set[str] = set()
        self.row_count = 0
        self._given: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def held_back(self, origins: "pd.Series[str]") -> list[str]:
        """Those that name a file which is being read again. An origin is file ids, parted by commas."""
        return [origin for origin in origins.unique() if not self.file_ids.isdisjoint(origin.split(","))]

    def note(self, what: str, ids: "pd.Series[str]", new_ids: "pd.Series[str]") -> None:
        if self.file_ids:
            self._given[what].append(pd.DataFrame({"id": ids, "is_new": ids.isin(new_ids)}))
            self.row_count += len(ids)

    def mend(self, *, given_is_best: bool = False) -> Mended:
        """`given_is_best` is for model columns, which are made from the best fields of all files."""
        counts = Counter[str]()
        changed = {}
        for what in _ROWS:
            rivals = self._rivals(what, given_is_best)
            winner_of = _winners(rivals)
            is_open = rivals["subject"].isin(winner_of.index)
            wins = rivals["id"].isin(winner_of)
            lost = is_open & rivals["is_current"] & ~wins
            restored = wins & ~rivals["is_current"]
            self._record(rivals.assign(replaced_by=rivals["subject"].map(winner_of)), lost, restored)
            is_replaced = rivals["subject"].map(winner_of).notna()
            counts[f"{what} already there"] -= int((restored & rivals["is_given"]).sum())
            counts[f"{what} restored"] += int(restored.sum())
            counts[f"{what} superseded"] += int((lost & is_replaced & ~rivals["is_new"]).sum())
            counts[f"{what} withdrawn"] += int((lost & ~is_replaced).sum())
            counts[f"new {what} superseded by a later or fuller one"] += int((lost & rivals["is_new"]).sum())
            changed[what] = rivals[lost | restored | (wins & rivals["is_new"])]
        if len(changed["product kernels"]):
            self._transaction.note_change("product_kernels", Span())
        self.file_ids = set()
        self.row_count = 0
        self._given.clear()
        return Mended(counts, changed)

    def _rivals(self, what: str, given_is_best: bool) -> pd.DataFrame:
        """All rows of the subjects that the files have ever given, from the worst to the best."""
        none = pd.DataFrame({"id": pd.Series(dtype="str"), "is_new": pd.Series(dtype=bool)})
        given = pd.concat([none, *self._given[what]], ignore_index=True)
        rivals = self._transaction.frame(
            _RIVALS.format(rows=WITH_STANDING.format(rows=_ROWS[what])),
            files=pd.DataFrame({"file_id": sorted(self.file_ids)}),
            given=given,
        )
        position = given.drop_duplicates("id", keep="last").reset_index().set_index("id")["index"]
        in_order = dict.fromkeys(self._transaction.column(_ARRIVALS))
        rivals["position"] = rivals["id"].map(position)
        rivals["is_given"] = rivals["position"].notna()
        rivals["is_new"] = rivals["id"].isin(given["id"][given["is_new"]])
        rivals["is_gone"] = (rivals["withdrawn"] | rivals["is_own"]) & ~rivals["is_given"]
        rivals["arrival"] = rivals["file_id"].map({file_id: place for place, file_id in enumerate(in_order)})
        if given_is_best:
            rivals["arrival"] = rivals["arrival"].astype(float).mask(rivals["is_given"], np.inf)
        return rivals.sort_values(["rank", "arrival", "position", "id"], na_position="first")

    def _record(self, rivals: pd.DataFrame, lost: "pd.Series[bool]", restored: "pd.Series[bool]") -> None:
        """A row that was superseded already keeps the record of when and by what."""
        transaction = self._transaction
        turned = rivals[~rivals["is_current"] & ~restored & (rivals["is_gone"] != rivals["withdrawn"])]
        amended = transaction.frame(
            "SELECT id, run_id, replaced_by, is_gone AS withdrawn FROM stored.superseded JOIN turned USING (id)",
            turned=turned[["id", "is_gone"]].astype({"id": "str"}),
        )
        transaction.remove("superseded", pd.concat([turned, rivals[restored]])[["id"]])
        losers = rivals[lost]
        transaction.append(
            "superseded",
            amended,
            losers[["id", "replaced_by"]].assign(run_id=transaction.run_id, withdrawn=losers["is_gone"]),
        )


def _winners(rivals: pd.DataFrame) -> "pd.Series[str]":
    """By subject, for those whose rivals have changed. It is missing where none is left."""
    has_left = rivals["is_gone"] & rivals["is_current"]
    has_come = rivals["is_new"] | (rivals["withdrawn"] & rivals["is_given"])
    subjects = rivals["subject"][has_left | has_come].unique()
    best = rivals[~rivals["is_gone"]].drop_duplicates("subject", keep="last")
    return best.set_index("subject")["id"].reindex(subjects)
