"""What a retrieval fits: a spectrum's own channels, or a few linear combinations of all of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Generic, TypeVar

import numpy as np

from ...errors import UnusableScene
from ..forward.model import FastModel
from ..forward.nodes import Nodes, Projected
from ..forward.thinning import Thinning
from ..physics.arrays import Booleans, Floats, Integers
from ..physics.planck import planck_slope
from .compression import combinations_for
from .errors import TYPICAL_K, Errors, MeasurementErrors, PlanckTerms, bias_radiance, radiance_per_k
from .filter_weighting import FilterLayout, FilterWeighting
from .node_weighting import Layout, NodeWeighting
from .weighting import DenseWeighting, Weighting, banded_misfit, inverse_root_of

FEWEST_CHANNELS = 20
_SAME_BRIGHTNESS = 0.02  # RMS change in radiance under which the weights are kept
_FEWEST_CHANNELS_A_NODE = 1.0  # with fewer, it is quicker to weigh the channels
_THINNING_SHARE = 0.04  # of the errors that channels do not share: the most RMS that fewer nodes may add

_Weights = TypeVar("_Weights")


@dataclass(frozen=True)
class Fit:
    """With r the residual and K the Jacobian, both whitened."""

    misfit: float  # rᵀ r, under the weights as they stand
    products: Callable[[], Floats]  # of [K r] with itself; asking for them lets the weights change


class Observation(ABC):
    """One spectrum, as it is fitted."""

    channels: Integers  # that it stands for
    nodes: Nodes

    @property
    @abstractmethod
    def corrected(self) -> Floats:
        """The measured, less its bias."""

    @abstractmethod
    def from_nodes(self, at_nodes: Floats) -> Floats:
        """Linear, on the last axis."""

    @abstractmethod
    def weigh(self, calculated: Floats, anew: bool) -> Weighting:
        """`anew` is whether the weights may change."""

    @property
    def fitted_count(self) -> int:
        """Of the measurements that the solver sees."""
        return len(self.channels)

    def misfit_beyond_the_fit(self, at_nodes: Floats) -> float:
        """The part of rᵀ r in what the solver does not see."""
        return 0.0

    def fit(self, at_nodes: Projected, count: int) -> Fit:
        """The plain way, and the twin of the quicker ones. K is the first `count` columns."""
        calculated = self.from_nodes(at_nodes.radiance).astype(float)
        residual = self.corrected - calculated

        def products() -> Floats:
            columns = self.from_nodes(at_nodes.by_node[:, : count + 1].T).T
            columns[:, -1] = residual
            return self.weigh(calculated, True).products(columns)

        return Fit(self.weigh(calculated, False).products(residual[:, None]).item(), products)


class _Kept(Generic[_Weights]):
    """Kelvin become radiance at the calculated spectrum. At the observed, noise would leak into the weights."""

    def __init__(self) -> None:
        self._last: tuple[Floats, _Weights] | None = None

    def at(self, calculated: Floats, anew: bool, make: Callable[[], _Weights]) -> _Weights:
        if not self._last or (anew and np.sqrt(np.mean((calculated / self._last[0] - 1) ** 2)) > _SAME_BRIGHTNESS):
            self._last = calculated, make()
        return self._last[1]


@dataclass(frozen=True)
class _Usable:
    """The channels that a spectrum has."""

    among_all: Booleans | slice
    errors: Errors
    layout: Layout | None


class Channels:
    def __init__(self, model: FastModel, errors: Errors) -> None:
        self._model, self._errors = model.only(errors.channels), errors
        self.nodes = self._model.nodes
        # Spectra lack channels in only a few ways, and a full matrix takes seconds to invert.
        self._usable = lru_cache(4)(self._prepare)

    def observe(self, radiance: Floats, bias_k: Floats) -> Observation:
        """Both have all the instrument's channels, NaN where missing."""
        known = np.isfinite(radiance + bias_k)[self._model.channels - 1]
        if known.sum() < FEWEST_CHANNELS:
            raise UnusableScene(f"fewer than {FEWEST_CHANNELS} usable channels")
        return _OfChannels(self._model, self._usable(known.tobytes()), radiance, bias_k)

    def _prepare(self, known_bytes: bytes) -> _Usable:
        known = np.frombuffer(known_bytes, bool)
        errors, layout = self._errors[known], None
        if isinstance(errors, MeasurementErrors) and known.sum() > _FEWEST_CHANNELS_A_NODE * len(self.nodes.wavenumber):
            layout = Layout.of(self._model, errors)
        return _Usable(slice(None) if known.all() else known, errors, layout)  # a slice copies nothing


class _OfChannels(Observation):
    def __init__(self, model: FastModel, usable: _Usable, radiance: Floats, bias_k: Floats) -> None:
        self._model, self._usable, self.channels = model, usable, usable.errors.channels
        self.nodes = model.nodes
        measured = radiance[self.channels - 1]
        bias_k = bias_k[self.channels - 1]
        self._corrected = measured + bias_radiance(self.channels, measured, -bias_k, model.instrument)
        self._on_channels, self._on_nodes = _Kept[Weighting](), _Kept[NodeWeighting]()

    @property
    def corrected(self) -> Floats:
        return self._corrected

    def from_nodes(self, at_nodes: Floats) -> Floats:
        return self._model.to_channels(at_nodes)[..., self._usable.among_all]

    def weigh(self, calculated: Floats, anew: bool) -> Weighting:
        errors = self._usable.errors
        return self._on_channels.at(
            calculated,
            anew,
            lambda: errors.weighting(radiance_per_k(self.channels, calculated, self._model.instrument)),
        )

    def fit(self, at_nodes: Projected, count: int) -> Fit:
        if (layout := self._usable.layout) is None:
            return super().fit(at_nodes, count)
        radiance, calculated = at_nodes.radiance, self.from_nodes(at_nodes.radiance).astype(float)

        def make() -> NodeWeighting:
            per_k = radiance_per_k(self.channels, calculated, self._model.instrument)
            return NodeWeighting(layout, per_k, radiance, self.corrected - calculated)

        # Few steps are refused, so the misfit is not worth a pass of its own.
        before = self._on_nodes.at(calculated, False, make)
        found = before.products(radiance, at_nodes.by_node, count)

        def products() -> Floats:
            now = self._on_nodes.at(calculated, True, make)
            return found if now is before else now.products(radiance, at_nodes.by_node, count)

        return Fit(float(found[-1, -1]), products)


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
    def __init__(
        self, model: FastModel, errors: MeasurementErrors, through: Filter, examples_per_k: Floats | None = None
    ) -> None:
        """`errors` are on the filter's channels. `examples_per_k` are for `FilterLayout`."""
        self.errors, self.filter = errors, through
        self._planck = PlanckTerms(through.channels, errors.instrument)
        model = model.only(through.channels if through.filters_model else through.stands_for)
        self.nodes = model.nodes
        by_node = model.to_channels(np.eye(len(self.nodes.wavenumber))).astype(float)
        if through.filters_model:
            self.by_node, self.offset = by_node @ through.matrix.T, 0 * through.offset  # the same on both sides
        else:
            self.by_node, self.offset = by_node[:, np.searchsorted(model.channels, through.stands_for)], through.offset
        self.layout = FilterLayout(
            errors, through.matrix, self.offset, self.by_node, through.added_covariance, examples_per_k
        )

    @classmethod
    def thinned(cls, thinning: Thinning, errors: MeasurementErrors, through: Filter) -> "Filtered":
        """The quicker twin. A model that is compared channel by channel keeps all its nodes, since those are few."""
        model = thinning.model(through.channels)
        examples_per_k = _examples_per_k(thinning, model)
        return cls(model if through.filters_model else thinning.whole, errors, through, examples_per_k)

    def observe(self, radiance: Floats, bias_k: Floats) -> Observation:
        return _ThroughFilter(self, *self.corrected_and_per_k(radiance, bias_k))

    def corrected_and_per_k(self, radiance: Floats, bias_k: Floats) -> tuple[Floats, Floats]:
        channels = self.filter.channels
        measured, bias_k = radiance[channels - 1], bias_k[channels - 1]
        if not np.isfinite(measured + bias_k).all():
            raise UnusableScene("it lacks channels that the subspace needs")
        # Each measurement sums thousands of channels, so their noise averages out of the weights.
        return self._planck.corrected_and_per_k(measured, bias_k)


def _examples_per_k(thinning: Thinning, model: FastModel) -> Floats:
    return radiance_per_k(model.channels, model.to_channels(thinning.examples).astype(float), model.instrument)


class _ThroughFilter(Observation):
    def __init__(self, of: Filtered, corrected_radiance: Floats, per_k: Floats) -> None:
        self._of, self._radiance, self._per_k, self.channels = of, corrected_radiance, per_k, of.filter.stands_for
        self.nodes = of.nodes
        self._weighting: FilterWeighting | None = None

    @staticmethod
    def weigh_together(observations: Sequence["_ThroughFilter"]) -> None:
        per_k = [each._per_k for each in observations]
        weightings = observations[0]._of.layout.weightings(per_k, [each._radiance for each in observations])
        for observation, weighting in zip(observations, weightings, strict=True):
            observation._weighting = weighting

    @property
    def _quick(self) -> FilterWeighting:
        if self._weighting is None:
            self.weigh_together([self])
        assert self._weighting is not None
        return self._weighting

    @property
    def corrected(self) -> Floats:
        return np.asarray(self._of.filter.matrix @ self._radiance + self._of.offset)

    def from_nodes(self, at_nodes: Floats) -> Floats:
        return np.asarray(at_nodes @ self._of.by_node)

    def weigh(self, calculated: Floats, anew: bool) -> Weighting:
        return self._plain

    @cached_property
    def _plain(self) -> Weighting:
        through = self._of.filter
        covariance = self._of.errors.covariance_of(through.matrix, self._per_k) + through.added_covariance
        return DenseWeighting(inverse_root_of(covariance), np.ones(len(covariance)))

    def fit(self, at_nodes: Projected, count: int) -> Fit:
        products = self._quick.products(at_nodes.radiance, at_nodes.by_node, count)
        return Fit(float(products[-1, -1]), lambda: products)


class Compressed:
    """The quicker twin of `Channels`, for spectra that have all of many channels. Others it fits as that does."""

    def __init__(self, thinning: Thinning, errors: MeasurementErrors) -> None:
        self.thinning = thinning
        model = thinning.model(errors.channels)
        examples_per_k = _examples_per_k(thinning, model)
        matrix = combinations_for(thinning, model, errors, examples_per_k)
        through = Filter(errors.channels, matrix, np.zeros(len(matrix)), errors.channels, filters_model=True)
        self.filtered = Filtered(model, errors, through, examples_per_k)
        self.among_all = np.searchsorted(thinning.whole.channels, errors.channels)

    @cached_property
    def _plain(self) -> Channels:
        return Channels(self.thinning.whole, self.filtered.errors)

    def observe(self, radiance: Floats, bias_k: Floats) -> Observation:
        if not np.isfinite((radiance + bias_k)[self.filtered.errors.channels - 1]).all():
            return self._plain.observe(radiance, bias_k)
        return _OfCombinations(self, *self.filtered.corrected_and_per_k(radiance, bias_k))


class _OfCombinations(_ThroughFilter):
    def __init__(self, of: Compressed, corrected_radiance: Floats, per_k: Floats) -> None:
        super().__init__(of.filtered, corrected_radiance, per_k)
        self._compressed = of

    @property
    def fitted_count(self) -> int:
        return len(self._of.filter.matrix)

    def misfit_beyond_the_fit(self, at_nodes: Floats) -> float:
        thinning, errors = self._compressed.thinning, self._of.errors
        calculated = thinning.whole.to_channels(at_nodes @ thinning.to_all_nodes)[self._compressed.among_all]
        of_all = banded_misfit(errors.noise_band, errors.own_k * self._per_k, self._radiance - calculated)
        return max(of_all - self._quick.unshared_misfit(at_nodes), 0.0)


Measurement = Channels | Filtered | Compressed


def weigh_together(observations: Sequence[Observation]) -> None:
    """Prepares the weights of observations of one measurement. They come out the same without this, but slower."""
    filtered = [each for each in observations if isinstance(each, _ThroughFilter)]
    if filtered:
        _ThroughFilter.weigh_together(filtered)


def quickest(model: FastModel, thinning: Thinning, errors: Errors) -> Measurement:
    """Of the ways to fit a spectrum's own channels."""
    if not thinning.covers(errors.channels):
        return Channels(model, errors)
    if len(errors.channels) <= len(thinning.kept):
        thinned = _thinned_for(thinning, errors)
        return Channels(min(thinned, model.only(errors.channels), key=lambda each: len(each.nodes.wavenumber)), errors)
    if isinstance(errors, MeasurementErrors) and errors.noise_radiance.all():
        return Compressed(thinning, errors)
    return Channels(model, errors)


def _thinned_for(thinning: Thinning, errors: Errors) -> FastModel:
    """A few channels need fewer nodes than thousands do, the more so where their own errors are large."""
    if not isinstance(errors, MeasurementErrors):
        return thinning.model(errors.channels)
    per_k = planck_slope(errors.instrument.wavenumber_of(errors.channels), TYPICAL_K)
    return thinning.coarser_model(errors.channels, _THINNING_SHARE * errors.unshared_sd_k(per_k) * per_k)
