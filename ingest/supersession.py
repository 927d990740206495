"""Which of several versions of one spectrum, profile or calculation is current."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..engine.physics.arrays import Booleans
from ..sql.writing.transaction import Transaction
from .outcomes import Supersession

# With each row's standing. A row is withdrawn when its file, read again, no longer gives it.
WITH_STANDING = """
SELECT given.*, s.id IS NULL AS is_current, coalesce(s.withdrawn, false) AS withdrawn
FROM ({rows}) given LEFT JOIN stored.superseded s USING (id)
"""
_OF_THIS_RUN = """
SELECT what, source, count(*) AS count, files, replaced_by_files FROM supersessions WHERE run_id = $run
GROUP BY ALL ORDER BY count DESC, what, source, files, replaced_by_files
"""


@dataclass(frozen=True)
class Settled:
    new: pd.DataFrame  # the incoming rows that the archive lacks
    now_current: "pd.Series[str]"  # ids that were not current before
    counts: Counter[str]


def settle(
    transaction: Transaction, what: str, incoming: pd.DataFrame, stored_sql: str, held_back: Collection[str] = ()
) -> Settled:
    """Both `incoming` and the query have the columns id, subject, rank and origin.

    Of one subject the highest rank is current, and of equals the last to arrive. Rows of the origins that are
    `held_back` take no part: `rereading` settles those.
    """
    stored = transaction.frame(
        f"FROM ({WITH_STANDING.format(rows=stored_sql)}) "
        "WHERE subject IN (SELECT subject FROM incoming) AND subject BETWEEN $first AND $last",
        incoming=incoming,
        first=incoming["subject"].min(),
        last=incoming["subject"].max(),
    )
    new = incoming[~is_in(incoming["id"], stored["id"])].drop_duplicates("id")
    # Another file can undo a correction. The same file, read again, cannot.
    first_origin = incoming["id"].map(stored[~stored["withdrawn"]].set_index("id")["origin"])
    claims = incoming[(incoming["origin"] != first_origin) & ~incoming["origin"].isin(held_back)]
    current = stored[stored["is_current"] & is_in(stored["subject"], claims["subject"])]
    rivals = pd.concat([current, claims], ignore_index=True).sort_values("rank", kind="stable")
    winner_of = rivals.drop_duplicates("subject", keep="last").set_index("subject")["id"]
    replaced = current[~is_in(current["id"], winner_of)]
    outranked = new[~is_in(new["id"], winner_of) & ~new["origin"].isin(held_back)]
    restored = stored[~stored["is_current"] & is_in(stored["id"], winner_of)]
    losers = pd.concat([replaced, outranked])
    transaction.remove("superseded", restored[["id"]])
    transaction.append(
        "superseded",
        {"id": losers["id"], "run_id": transaction.run_id, "replaced_by": losers["subject"].map(winner_of)},
    )
    counts = {
        f"{what} already there": len(incoming) - len(new) - len(restored),
        f"{what} restored": len(restored),
        f"{what} superseded": len(replaced),
        f"new {what} superseded by a later or fuller one": len(outranked),
    }
    return Settled(new, winner_of[~is_in(winner_of, current["id"])], Counter(counts))


def is_in(texts: "pd.Series[str]", among: "pd.Series[str]") -> Booleans:
    """The `isin` of pandas converts the texts one by one."""
    return np.asarray(pc.is_in(pa.array(texts, pa.large_string()), pa.array(among, pa.large_string())), bool)


def supersessions_of_run(transaction: Transaction) -> list[Supersession]:
    """The largest first."""
    if not transaction.column("SELECT 1 FROM stored.superseded WHERE run_id = $run LIMIT 1", run=transaction.run_id):
        return []
    return [Supersession(**row) for row in transaction.arrow(_OF_THIS_RUN, run=transaction.run_id).to_pylist()]
