"""The matchups of some days, and how they differ from those that the archive has."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ....sql.snapshot import Snapshot
from ....sql.spans import Span
from ...collocation.search import Pairs
from ..common.references import profiles_of_kind
from ..common.stretches import Stretch, stretches_of
from ..common.table_workers import Tables, TableWorker
from .pairing import pair_footprints
from .recipe import CollocationRecipe

# A product's own footprints would only find themselves, so for products it takes those with a spectrum.
_FOOTPRINTS = """
SELECT fov_id, platform, time, latitude, longitude, simulated, spectrum_id IS NOT NULL AS has_spectrum,
       CASE WHEN has_spectrum THEN instrument END AS instrument
FROM footprints WHERE fov_id >= $first AND fov_id < $end AND ($kind <> 'product' OR spectrum_id IS NOT NULL)
"""
_STORED = "(FROM {source} WHERE version_id = $id AND fov_id >= $first AND fov_id < $end)"
_SAME = """
a.fov_id = b.fov_id AND a.profile_id = b.profile_id AND a.lag_minutes = b.lag_minutes AND a.simulated = b.simulated
AND abs(a.distance_km - b.distance_km) < 1e-6
"""


class CollocationWorker(TableWorker[Span]):
    """A matchup belongs to its footprint's day, and its reference may be of another.

    For each stretch of the span it gives the matchups that are `gone`, then the `new` ones, the references that are
    `used`, and `counts`.
    """

    def tables_of(self, snapshot: Snapshot, piece: Span) -> Tables:
        recipe = CollocationRecipe.of(self.version)
        for stretch in stretches_of(snapshot, piece):
            near = stretch.widened(recipe.window_min)
            references = profiles_of_kind(snapshot, recipe.reference, recipe.source, within=near)
            # A footprint is the nearest only if no other in its sonde's window is nearer.
            rivals = near.widened(recipe.window_min) if recipe.nearest else stretch
            footprints = _footprints_to_pair(snapshot, recipe.reference, rivals)
            is_own = stretch.holds(footprints["fov_id"]).to_numpy()
            pairs = pair_footprints(footprints, references, recipe.reference, recipe.criteria)
            pairs = pairs[is_own[pairs.first]]
            yield from self._changes(snapshot, stretch, _matchups(footprints, references, pairs))
            used = references[["profile_id", "source"]].iloc[np.unique(pairs.second)]
            yield "used", pa.Table.from_pandas(used, preserve_index=False)
            counts = {
                "matchups": len(pairs),
                "footprints_matched": len(np.unique(pairs.first)),
                "footprints": int(is_own.sum()),
                "references": int(stretch.holds(references["profile_id"]).sum()),
            }
            yield "counts", pa.Table.from_pylist([counts])

    def _changes(self, snapshot: Snapshot, stretch: Stretch, found: pd.DataFrame) -> Tables:
        rows = pa.Table.from_pandas(found.assign(version_id=self.version.id), preserve_index=False)
        stored = _STORED.format(source=snapshot.between("matchups", stretch.first_id, stretch.end_id))
        about = {"id": self.version.id, "first": stretch.first_id, "end": stretch.end_id, "found": rows}
        gone = f"SELECT version_id, fov_id, profile_id FROM {stored} a ANTI JOIN found b ON {_SAME}"
        new = f"FROM found a ANTI JOIN {stored} b ON {_SAME} ORDER BY fov_id, profile_id"
        yield from [("gone", snapshot.arrow(gone, **about)), ("new", snapshot.arrow(new, **about))]


def _footprints_to_pair(snapshot: Snapshot, kind: str, stretch: Stretch) -> pd.DataFrame:
    # By way of Arrow, the ids never become Python's strings.
    stored = snapshot.arrow(_FOOTPRINTS, kind=kind, first=stretch.first_id, end=stretch.end_id)
    footprints: pd.DataFrame = stored.to_pandas()
    ids = footprints["fov_id"].array
    if (ids[1:] < ids[:-1]).any():  # ties must not depend on the order of arrival
        return footprints.sort_values("fov_id", ignore_index=True)
    return footprints


def _matchups(footprints: pd.DataFrame, references: pd.DataFrame, pairs: Pairs) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "fov_id": footprints["fov_id"].array[pairs.first],
            "profile_id": references["profile_id"].array[pairs.second],
            "distance_km": pairs.distance_km,
            "lag_minutes": pairs.lag_minutes,
            "simulated": footprints["simulated"].to_numpy()[pairs.first]
            | references["simulated"].to_numpy()[pairs.second],
        }
    )
