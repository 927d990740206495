"""How much of the archive a job takes at once."""

from ....sql.catalogue import quoted
from ....sql.snapshot import Snapshot
from ....sql.spans import Span

_MOST_FOOTPRINTS = 300_000
_CUTS = """
SELECT min(minute) FROM (
    SELECT left(fov_id, 13) AS minute, sum(count(*)) OVER (ORDER BY minute) // $most AS share FROM {source}
    WHERE {within} GROUP BY minute
) WHERE share > 0 GROUP BY share ORDER BY share
"""


def margin_days(*windows_min: float) -> int:
    """How far from a day its results can reach, given windows in time. Half a day allows for flights and overpasses."""
    return 1 + int(max(windows_min) + 720) // 1440


def footprint_cuts(snapshot: Snapshot, span: Span) -> list[str]:
    """The minutes, as ids begin with them, between which the span has few enough footprints to hold at once."""
    source = snapshot.between("footprints", f"{span.first:%Y%m%d}", f"{span.last:%Y%m%d}U")
    return snapshot.column(_CUTS.format(source=source, within=span.condition("fov_id")), most=_MOST_FOOTPRINTS)


def footprint_ranges(snapshot: Snapshot, span: Span) -> list[str]:
    """Conditions on fov_id that cover a span. One day of all the instrument's data is too much to hold at once."""
    within = span.condition("fov_id")
    cuts = footprint_cuts(snapshot, span)
    starts = ["true", *(f"fov_id >= {quoted(cut)}" for cut in cuts)]
    ends = [*(f"fov_id < {quoted(cut)}" for cut in cuts), "true"]
    return [f"{within} AND {start} AND {end}" for start, end in zip(starts, ends, strict=True)]
