"""Which footprints go with which references."""

import numpy as np
import pandas as pd

from ...collocation.overpasses import label_overpasses
from ...collocation.search import Pairs, find_pairs
from ..common.frames import group_numbers, points_of
from ..common.references import own_reach_km
from .recipe import Criteria

_OWN_OVERPASS_MINUTES = 10.0  # an interpolated sonde stands for one overpass


def pair_footprints(footprints: pd.DataFrame, references: pd.DataFrame, kind: str, criteria: Criteria) -> Pairs:
    radius_km = own_reach_km(references) if criteria.radius_km is None else criteria.radius_km
    pairs = find_pairs(
        points_of(footprints), points_of(references), radius_km, criteria.window_min, nearest=kind != "sonde"
    )
    of_another = references["is_interpolated"].to_numpy()[pairs.second] & (
        np.abs(pairs.lag_minutes) > _OWN_OVERPASS_MINUTES
    )
    pairs = pairs[~of_another]
    if not criteria.nearest:
        return pairs
    paired = footprints.iloc[pairs.first]
    overpass = label_overpasses(
        group_numbers(paired[["platform"]].assign(sonde=pairs.second)), paired["time"].to_numpy()
    )
    # A footprint with only a product must not take the place of one that can be tuned on and retrieved.
    has_spectrum = paired["has_spectrum"].to_numpy()
    eligible = has_spectrum | ~np.isin(overpass, overpass[has_spectrum])
    # A platform can give one measurement as two instruments, and each has its own nearest.
    by_instrument = group_numbers(paired.filter(["instrument"]).assign(overpass=overpass))
    return pairs[eligible].nearest_by(by_instrument[eligible])
