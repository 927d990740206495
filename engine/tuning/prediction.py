"""What linear theory says of retrieval less reference, without making a retrieval (Calbet, Appendix A)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Booleans, Floats
from ..retrieval.weighting import Weighting


@dataclass(frozen=True)
class Response:
    """A retrieval, linearised at the reference. Its gain matrix G is `to_state @ gain`."""

    to_state: Floats  # (state, unknown)
    gain: Floats  # (unknown, channel)
    jacobian: Floats  # (channel, state)

    @classmethod
    def of(
        cls, weighting: Weighting, jacobian: Floats, to_state: Floats, of_others: Floats | None = None
    ) -> "Response":
        """`to_state` is a root of the prior's covariance. `of_others` is the Jacobian of whatever else is fitted."""
        by_unknown = jacobian @ to_state.astype(jacobian.dtype)
        whitened = weighting.whiten(by_unknown if of_others is None else np.hstack([by_unknown, of_others]))
        gain = np.linalg.solve(whitened.T @ whitened + np.eye(whitened.shape[1]), whitened.T)[: to_state.shape[1]]
        return cls(to_state, weighting.whiten_transposed(gain.T).T, jacobian)

    def error(self, departure: Floats, prior_less_reference: Floats) -> Floats:
        """Eq. 17: G (OBS−CALC) + (I − G K) (prior less reference). Its mean is Eq. 1, and its covariance Eq. 22."""
        seen = departure - self.jacobian @ prior_less_reference
        return np.asarray(self.to_state @ (self.gain @ seen) + prior_less_reference)

    def expected_square(self, covariance_of: Callable[[Floats], Floats], prior_less_reference: Floats) -> Floats:
        """Eq. 22 from the covariance S of OBS−CALC alone, which takes Eq. 29. The function gives M S Mᵀ for any M."""
        smoothing = self.error(np.zeros(len(self.jacobian)), prior_less_reference)
        return np.asarray(self.to_state @ covariance_of(self.gain) @ self.to_state.T + np.outer(smoothing, smoothing))


class ErrorSums:
    """Mean and covariance over scenes that each have only some of the elements."""

    def __init__(self, size: int) -> None:
        self._pairs, self._totals, self._products = (np.zeros((size, size)) for _ in range(3))

    def add(self, has: Booleans, error: Floats) -> None:
        error = np.where(has, error, 0)
        self._pairs += np.outer(has, has)
        self._totals += np.outer(error, has)
        self._products += np.outer(error, error)

    @property
    def count(self) -> Floats:
        return np.diag(self._pairs)

    @property
    def bias(self) -> Floats:
        return np.diag(self._means(self._totals))

    @property
    def covariance(self) -> Floats:
        """Over n, as in the paper, so that bias² and variance add up to the mean square."""
        return self._means(self._products) - self._means(self._totals) * self._means(self._totals).T

    def _means(self, sums: Floats) -> Floats:
        return np.asarray(sums / np.where(self._pairs > 0, self._pairs, np.nan))
