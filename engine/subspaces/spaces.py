"""A space of spectra: a mean and a few orthonormal vectors in each band, in radiance over its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg import block_diag, subspace_angles

from ..physics.arrays import Floats, Integers
from ..physics.axes import leading_axes
from ..physics.spectra import NO_CHANNELS
from ..retrieval.measurement import Filter
from .channel_choice import select_rows

Projection = Literal["model", "none", "stop-gap", "measurements", "scores"]

_RIDGE = 1e-5


@dataclass(frozen=True)
class Band:
    channels: Integers
    noise_radiance: Floats
    mean_radiance: Floats
    variances: Floats
    vectors: Floats  # (channel, component)
    selected: Integers = field(default_factory=lambda: np.empty(0, int))  # channels, in the order chosen

    def spanning(self, radiance: Floats, count: int) -> "Band":
        """The same channels and noise, with the principal components of these spectra (scene, channel)."""
        mean = radiance.mean(axis=0, dtype=float)
        return Band(
            self.channels, self.noise_radiance, mean, *leading_axes((radiance - mean) / self.noise_radiance, count)
        )

    def without(self, numbers: Sequence[int]) -> "Band":
        """Without some vectors, numbered from 1."""
        kept = ~np.isin(np.arange(1, len(self.variances) + 1), numbers)
        return replace(self, variances=self.variances[kept], vectors=self.vectors[:, kept])

    def with_selection(self, progressive: bool, banned_channels: Sequence[int]) -> "Band":
        rows = select_rows(self.vectors, progressive=progressive, banned=np.isin(self.channels, banned_channels))
        return replace(self, selected=self.channels[rows])

    @property
    def selected_rows(self) -> Integers:
        return np.searchsorted(self.channels, self.selected)

    @property
    def condition_number(self) -> float:
        return float(np.linalg.cond(self.vectors[self.selected_rows]))


@dataclass(frozen=True)
class Space:
    """Its functions take radiance on its own channels, in rising order, on the last axis."""

    bands: tuple[Band, ...]

    @cached_property
    def whole(self) -> Band:
        joined = (
            np.concatenate([getattr(band, name) for band in self.bands])
            for name in ("channels", "noise_radiance", "mean_radiance", "variances")
        )
        channels, noise, mean, variances = joined
        vectors = block_diag(*(band.vectors for band in self.bands))
        return Band(channels, noise, mean, variances, vectors, np.concatenate([band.selected for band in self.bands]))

    def scores(self, radiance: Floats) -> Floats:
        return np.asarray((radiance - self.whole.mean_radiance) / self.whole.noise_radiance @ self.whole.vectors)

    def reconstructed(self, radiance: Floats) -> Floats:
        """The projection onto the space."""
        return np.asarray(
            self.whole.mean_radiance + self.scores(radiance) @ self.whole.vectors.T * self.whole.noise_radiance
        )

    def score_filter(self, excluded: Integers = NO_CHANNELS) -> Filter:
        """Without the `excluded` channels, the scores are those that fit the others best."""
        whole = self.whole
        kept = ~np.isin(whole.channels, excluded)
        to_scores = whole.vectors[kept].T
        added: Floats | float = 0.0
        if not kept.all():
            blocks = [band.vectors[~np.isin(band.channels, excluded)] for band in self.bands]
            inverse = block_diag(*(np.linalg.inv(each.T @ each + _RIDGE * np.eye(each.shape[1])) for each in blocks))
            to_scores = inverse @ to_scores
            # A direction that only the excluded channels see is not measured, and keeps its whole variance.
            added = _RIDGE**2 * inverse * whole.variances @ inverse
        matrix = to_scores / whole.noise_radiance[kept]
        return Filter(whole.channels[kept], matrix, -matrix @ whole.mean_radiance[kept], whole.selected, True, added)

    def radiance_filter(self, *, filters_model: bool, excluded: Integers = NO_CHANNELS) -> Filter:
        """Gives the reconstructed radiances of the selected channels."""
        scores = self.score_filter(excluded)
        rows = self.whole.selected_rows
        back = self.whole.vectors[rows] * self.whole.noise_radiance[rows, None]
        added = scores.added_covariance
        return replace(
            scores,
            matrix=back @ scores.matrix,
            offset=self.whole.mean_radiance[rows] + back @ scores.offset,
            filters_model=filters_model,
            added_covariance=back @ added @ back.T if isinstance(added, np.ndarray) else added,
        )


@dataclass(frozen=True)
class Subspaces:
    signal: Space
    model: Space
    # Of what simulated spectra have outside the signal space, in radiance, at the signal's selected channels.
    residual_mean: Floats
    residual_covariance: Floats

    @classmethod
    def of(cls, signal: Space, model: Space, simulated_radiance: Floats) -> "Subspaces":
        through = signal.radiance_filter(filters_model=False)
        residual = (
            simulated_radiance[:, signal.whole.selected_rows] - simulated_radiance @ through.matrix.T - through.offset
        )
        return cls(signal, model, residual.mean(axis=0), np.atleast_2d(np.cov(residual.T)))

    def components(self, radiance: Floats) -> dict[str, Floats]:
        """Ps Pm y, Ps (I − Pm) y, (I − Ps) Pm y and the rest, which add up to y. The first holds the mean."""
        in_model = self.model.reconstructed(radiance)
        both = self.signal.reconstructed(in_model)
        signal_only = self.signal.reconstructed(radiance) - both
        return {
            "both": both,
            "signal_only": signal_only,
            "model_only": in_model - both,
            "neither": radiance - in_model - signal_only,
        }

    def principal_angles_deg(self) -> list[Floats]:
        """By band, from the smallest. Were they all 0° or 90°, the four components would be orthogonal."""
        pairs = zip(self.signal.bands, self.model.bands, strict=True)
        return [np.degrees(subspace_angles(signal.vectors, model.vectors))[::-1] for signal, model in pairs]

    def filter(self, projection: Projection, excluded: Integers = NO_CHANNELS) -> Filter:
        """It draws on none of the `excluded` channels."""
        if projection == "scores":
            return self.signal.score_filter(excluded)
        if projection == "measurements":
            return self.model.radiance_filter(filters_model=False, excluded=excluded)
        through = self.signal.radiance_filter(filters_model=projection == "model", excluded=excluded)
        if projection == "stop-gap":
            covariance = through.added_covariance + self.residual_covariance
            return replace(through, offset=through.offset + self.residual_mean, added_covariance=covariance)
        return through
