"""How much of the archive a job takes at once."""

from collections.abc import Mapping
from typing import Any

from ...sql.catalogue import quoted
from ...sql.snapshot import Snapshot
from ...sql.spans import Span

_MOST_FOOTPRINTS = 300_000
_CUTS = """
SELECT min(minute) FROM (
    SELECT left(fov_id, 13) AS minute, sum(count(*)) OVER (ORDER BY minute) // $most AS share FROM stored.footprints
    WHERE {within} GROUP BY minute
) WHERE share > 0 GROUP BY share ORDER BY share
"""


def margin_days(*limits: Mapping[str, Any]) -> int:
    """How far from a day its results can reach, given windows in time. Half a day allows for flights and overpasses."""
    return 1 + int(max(each["window_min"] for each in limits) + 720) // 1440


def footprint_ranges(snapshot: Snapshot, span: Span) -> list[str]:
    """Conditions on fov_id that cover a span. One day of all the instrument's data is too much to hold at once."""
    within = span.condition("fov_id")
    cuts = snapshot.column(_CUTS.format(within=within), most=_MOST_FOOTPRINTS)
    lower, upper = ([f"fov_id {sign} {quoted(cut)}" for cut in cuts] for sign in (">=", "<"))
    return [f"{within} AND {a} AND {b}" for a, b in zip(["true", *lower], [*upper, "true"], strict=True)]
