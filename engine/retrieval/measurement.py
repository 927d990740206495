"""What a retrieval fits: a spectrum's own channels, or a few linear combinations of all of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..forward.model import FastModel
from ..physics.arrays import Floats, Integers
from .errors import Errors, MeasurementErrors, bias_radiance, radiance_per_k
from .weighting import DenseWeighting, Weighting, inverse_root_of

FEWEST_CHANNELS = 20
_SAME_BRIGHTNESS = 0.02  # RMS change in radiance under which the weights are kept


@dataclass(frozen=True)
class Observation:
    """One spectrum, as it is fitted."""

    channels: Integers  # that it stands for
    corrected: Floats  # the measured, less its bias
    from_nodes: Callable[[Floats], Floats]  # linear, on the last axis
    weigh: Callable[[Floats, bool], Weighting]  # given the calculated, and whether the weights may change


class Channels:
    def __init__(self, model: FastModel, errors: Errors) -> None:
        self._model = model.only(errors.channels)
        self.nodes = self._model.nodes
        # Spectra lack channels in only a few ways, and a full matrix takes seconds to invert.
        self._errors_of = lru_cache(4)(lambda known: errors[np.frombuffer(known, bool)])

    def observe(self, radiance: Floats, bias_k: Floats) -> Observation:
        """Both have all the instrument's channels, NaN where missing."""
        known = np.isfinite(radiance + bias_k)[self._model.channels - 1]
        if known.sum() < FEWEST_CHANNELS:
            raise ArithmeticError(f"fewer than {FEWEST_CHANNELS} usable channels")
        errors = self._errors_of(known.tobytes())
        channels, usable = errors.channels, slice(None) if known.all() else known  # a slice copies nothing
        measured, last = radiance[channels - 1], list[tuple[Floats, Weighting]]()

        def weigh(calculated: Floats, anew: bool) -> Weighting:
            """Kelvin become radiance at the calculated spectrum. At the observed, noise would leak into the weights."""
            if not last or (anew and np.sqrt(np.mean((calculated / last[0][0] - 1) ** 2)) > _SAME_BRIGHTNESS):
                last[:] = [(calculated, errors.weighting(radiance_per_k(channels, calculated)))]
            return last[0][1]

        corrected = measured + bias_radiance(channels, measured, -bias_k[channels - 1])
        return Observation(channels, corrected, lambda at_nodes: self._model.to_channels(at_nodes)[..., usable], weigh)


@dataclass(frozen=True)
class Filter:
    """Measurements `matrix @ radiance + offset`, such as scores or reconstructed radiances."""

    channels: Integers  # of the radiance
    matrix: Floats
    offset: Floats
    stands_for: Integers  # a channel for each measurement
    filters_model: bool  # if not, the model's own radiance in those channels is compared with them
    added_covariance: Floats | float = 0.0


class Filtered:
    def __init__(self, model: FastModel, errors: MeasurementErrors, through: Filter) -> None:
        """`errors` are on the filter's channels."""
        self._errors, self._filter = errors, through
        model = model.only(through.channels if through.filters_model else through.stands_for)
        self.nodes = model.nodes
        by_node = model.to_channels(np.eye(len(self.nodes.wavenumber))).astype(float)
        if through.filters_model:
            self._by_node, self._offset = by_node @ through.matrix.T, 0 * through.offset  # the same on both sides
        else:
            self._by_node, self._offset = (
                by_node[:, np.searchsorted(model.channels, through.stands_for)],
                through.offset,
            )

    def observe(self, radiance: Floats, bias_k: Floats) -> Observation:
        through, channels = self._filter, self._filter.channels
        measured, bias_k = radiance[channels - 1], bias_k[channels - 1]
        if not np.isfinite(measured + bias_k).all():
            raise ArithmeticError("it lacks channels that the subspace needs")
        # Each measurement sums thousands of channels, so their noise averages out of the weights.
        corrected = through.matrix @ (measured + bias_radiance(channels, measured, -bias_k)) + self._offset
        covariance = self._errors.covariance_of(through.matrix, radiance_per_k(channels, measured))
        weighting = DenseWeighting(inverse_root_of(covariance + through.added_covariance), np.ones(len(corrected)))
        return Observation(
            through.stands_for, corrected, lambda at_nodes: at_nodes @ self._by_node, lambda *_: weighting
        )


Measurement = Channels | Filtered
