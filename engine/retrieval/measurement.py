"""What a retrieval fits: a spectrum's own channels, or a few linear combinations of all of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Generic, TypeVar

import numpy as np

from ...errors import UnusableScene
from ..forward.model import FastModel
from ..forward.nodes import Projected
from ..physics.arrays import Booleans, Floats, Integers
from .errors import Errors, MeasurementErrors, bias_radiance, radiance_per_k
from .filter_weighting import FilterLayout, FilterWeighting
from .node_weighting import Layout, NodeWeighting
from .weighting import DenseWeighting, Weighting, inverse_root_of

FEWEST_CHANNELS = 20
_SAME_BRIGHTNESS = 0.02  # RMS change in radiance under which the weights are kept
_FEWEST_CHANNELS_A_NODE = 1.0  # with fewer, it is quicker to weigh the channels

_Weights = TypeVar("_Weights")


@dataclass(frozen=True)
class Fit:
    """With r the residual and K the Jacobian, both whitened."""

    misfit: float  # rᵀ r, under the weights as they stand
    products: Callable[[], Floats]  # of [K r] with itself; asking for them lets the weights change


class Observation(ABC):
    """One spectrum, as it is fitted."""

    channels: Integers  # that it stands for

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
    def __init__(self, model: FastModel, errors: MeasurementErrors, through: Filter) -> None:
        """`errors` are on the filter's channels."""
        self.errors, self.filter = errors, through
        model = model.only(through.channels if through.filters_model else through.stands_for)
        self.nodes = model.nodes
        by_node = model.to_channels(np.eye(len(self.nodes.wavenumber))).astype(float)
        if through.filters_model:
            self.by_node, self.offset = by_node @ through.matrix.T, 0 * through.offset  # the same on both sides
        else:
            self.by_node, self.offset = by_node[:, np.searchsorted(model.channels, through.stands_for)], through.offset
        self.layout = FilterLayout(errors, through.matrix, self.offset, self.by_node, through.added_covariance)

    def observe(self, radiance: Floats, bias_k: Floats) -> Observation:
        channels = self.filter.channels
        measured, bias_k = radiance[channels - 1], bias_k[channels - 1]
        if not np.isfinite(measured + bias_k).all():
            raise UnusableScene("it lacks channels that the subspace needs")
        # Each measurement sums thousands of channels, so their noise averages out of the weights.
        instrument = self.errors.instrument
        per_k = radiance_per_k(channels, measured, instrument)
        return _ThroughFilter(self, measured + bias_radiance(channels, measured, -bias_k, instrument), per_k)


class _ThroughFilter(Observation):
    def __init__(self, of: Filtered, corrected_radiance: Floats, per_k: Floats) -> None:
        self._of, self._radiance, self._per_k, self.channels = of, corrected_radiance, per_k, of.filter.stands_for
        self._quick = FilterWeighting(of.layout, per_k, corrected_radiance)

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


Measurement = Channels | Filtered
