"""Which of several versions of one spectrum, profile or calculation is current."""

from collections import Counter
from dataclasses import dataclass

import pandas as pd

from ..sql.writing.transaction import Transaction


@dataclass(frozen=True)
class Settled:
    new: pd.DataFrame  # the incoming rows that the archive lacks
    now_current: set[str]  # ids that were not current before
    counts: Counter[str]


def settle(transaction: Transaction, what: str, incoming: pd.DataFrame, stored_sql: str) -> Settled:
    """Both `incoming` and the query have the columns id, subject, rank and origin.

    Of one subject the highest rank is current, and of equals the last to arrive.
    """
    stored = transaction.frame(
        f"SELECT *, id NOT IN (SELECT id FROM stored.superseded) AS is_current FROM ({stored_sql}) "
        "WHERE subject IN (SELECT subject FROM incoming) AND subject BETWEEN $first AND $last",
        incoming=incoming,
        first=incoming["subject"].min(),
        last=incoming["subject"].max(),
    )
    new = incoming[~incoming["id"].isin(stored["id"])].drop_duplicates("id")
    # Another file can undo a correction. The same file, read again, cannot.
    first_origin = incoming["id"].map(stored.set_index("id")["origin"])
    claims = incoming[incoming["origin"] != first_origin]
    current = stored[stored["is_current"]]
    rivals = pd.concat([current, claims], ignore_index=True).sort_values("rank", kind="stable")
    winners = set(rivals.drop_duplicates("subject", keep="last")["id"].tolist())
    replaced, outranked = (rows["id"][[key not in winners for key in rows["id"].tolist()]] for rows in (current, new))
    restored = stored[~stored["is_current"] & stored["id"].isin(winners)]
    transaction.remove("superseded", restored[["id"]])
    transaction.append("superseded", {"id": pd.concat([replaced, outranked]), "run_id": transaction.run_id})
    counts = {
        f"{what} already there": len(incoming) - len(new) - len(restored),
        f"{what} restored": len(restored),
        f"{what} superseded": len(replaced),
        f"new {what} superseded by a later or fuller one": len(outranked),
    }
    return Settled(new, winners - set(current["id"]), Counter(counts))
