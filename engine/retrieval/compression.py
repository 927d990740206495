"""A hundred or two combinations of thousands of channels, which hold all that those say of the air.

They span what the sky and the shared errors can do to a spectrum. The rest is noise, and counts only in the cost.
"""

import numpy as np
from scipy.linalg import cholesky_banded, eigh

from ..forward.model import FastModel
from ..forward.products import SINGLES, rounded_up
from ..forward.thinning import Thinning
from ..physics.arrays import Floats
from .errors import MeasurementErrors
from .weighting import substitute, substitute_backward

_MOST_COMBINATIONS = 192
_LEAST_VARIANCE = 0.03  # of a combination over all skies, in units of its unshared errors


def combinations_for(thinning: Thinning, model: FastModel, errors: MeasurementErrors, per_k: Floats) -> Floats:
    """(combination, channel). `model` is the thinned one, on the errors' channels, and `per_k` is of its examples."""
    by_brightness = per_k[np.argsort(per_k.mean(axis=1))]
    typical_per_k = np.median(per_k, axis=0)
    # A shared error is fixed in kelvin, so in radiance its shape changes with the scene.
    warmer_and_colder = [each.mean(axis=0) for each in np.array_split(by_brightness, 2)]
    shared = [errors.shared_k * each[:, None] / np.sqrt(2) for each in warmer_and_colder]
    factor = cholesky_banded(errors.band(typical_per_k), lower=True)
    shapes = substitute(factor, np.hstack([model.to_channels(thinning.spread).T, *shared]))
    variances, axes = eigh(shapes.T @ shapes)
    count = min(rounded_up(int(np.sum(variances > _LEAST_VARIANCE)), SINGLES), _MOST_COMBINATIONS, len(variances))
    return substitute_backward(factor, shapes @ (axes[:, -count:] / np.sqrt(variances[-count:]))).T
