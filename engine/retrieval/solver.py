"""Non-linear optimal estimation by Levenberg-Marquardt (Rodgers 2000), with one-sided limits.

Everything is whitened: the unknowns have the prior N(0, I), and the measurements have errors N(0, I).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..physics.arrays import Floats

MOST_ITERATIONS = 30
_MOST_DAMPING = 1e9
_NEAR, _THERE = 0.1, 0.001  # d² for each unknown
_STALLED = 1e-3  # of the cost
_FAIR_FIT = 2.0
_MOST_ACTIVE_SETS = 20


@dataclass(frozen=True)
class Limits:
    """Each positive excess adds its square to the cost."""

    excess: Floats
    jacobian: Floats  # (limit, unknown)
    excess_at: Callable[[Floats], Floats]


@dataclass(frozen=True)
class Linearisation:
    residual: Floats  # measured less calculated
    jacobian: Floats  # (measurement, unknown)
    residual_at: Callable[[Floats], Floats]  # at other unknowns, under the same weights
    limits: Limits | None = None


@dataclass(frozen=True)
class Solution:
    unknowns: Floats
    covariance: Floats  # the averaging kernel is I less this; the limits have no part in it
    cost: float
    chi_square: float  # the measurements' part of the cost, per measurement
    iterations: int
    converged: bool


def solve(linearise: Callable[[Floats], Linearisation], first_guess: Floats, damping: float = 0.0) -> Solution:
    """Iterate until d², the fall in cost that a full Gauss-Newton step promises, is under n/10.

    A spectrum that the model cannot fit makes that step a poor guide. So it has also converged when the cost has
    stopped falling and d² is under n: it is then within its own error of the minimum. A fair fit goes on
    to n/1000, since at n/10 a moist level can still be an error away, and its stated error wrong by half.
    """
    unknowns, count, converged = first_guess, len(first_guess), False
    no_limits = Limits(np.empty(0), np.empty((0, count)), lambda _: np.empty(0))
    for iteration in range(1, MOST_ITERATIONS + 1):  # noqa: B007 - the count is reported
        here = linearise(unknowns)
        residual, limits = here.residual, here.limits or no_limits
        if not np.isfinite(cost := _cost(residual, unknowns, limits.excess)):
            raise ArithmeticError("the forward model gave no finite spectrum")
        model = _Quadratic(here.jacobian.T @ here.jacobian + np.eye(count), residual @ here.jacobian - unknowns, limits)
        step, promised = model.step(0.0)
        # A fit that is worse than its assumed errors knows the solution that much less well.
        distance = promised / count / max(1, cost / len(residual))
        gain, damping = 0.0, 0.0 if distance < _NEAR else damping
        while damping < _MOST_DAMPING:
            if damping:
                step, promised = model.step(damping)
            trial = here.residual_at(unknowns + step)
            if (fall := cost - _cost(trial, unknowns + step, limits.excess_at(unknowns + step))) > 0:
                as_foreseen = fall / promised if promised > 0 else 1.0
                damping = damping / 10 if as_foreseen > 0.75 else damping / 2 if as_foreseen > 0.25 else 2 * damping + 1
                unknowns, residual, gain = unknowns + step, trial, fall
            if gain or distance < _THERE:
                break
            damping = 5 * damping + 1
        converged |= bool(distance < _NEAR or (distance < 1 and gain < _STALLED * cost))
        worth_polishing = distance > _THERE and gain > _THERE * count and cost < _FAIR_FIT * (len(residual) + count)
        if not gain or (converged and not worth_polishing):
            break
    chi_square = float(residual @ residual) / len(residual)
    return Solution(unknowns, _divide(model.curvature, np.eye(count)), cost - gain, chi_square, iteration, converged)


@dataclass(frozen=True)
class _Quadratic:
    """The cost near one point."""

    curvature: Floats
    downhill: Floats
    limits: Limits

    def step(self, damping: float) -> tuple[Floats, float]:
        """The best step, and the fall in cost that it promises. Which limits bind is settled without the model."""
        damped, excess, slopes = (
            self.curvature + damping * np.eye(len(self.downhill)),
            self.limits.excess,
            self.limits.jacobian,
        )
        step, value = np.zeros(len(self.downhill)), 0.0
        for _ in range(_MOST_ACTIVE_SETS):
            active = excess + slopes @ step > 0
            binding = slopes[active]
            aim = _divide(damped + binding.T @ binding, self.downhill - excess[active] @ binding)
            if np.array_equal(excess + slopes @ aim > 0, active):
                return aim, self._fall(aim, self.curvature)
            # Jumping from one set to the next can go round in a circle; going only downhill cannot.
            trials = step + 0.5 ** np.arange(12)[:, None] * (aim - step)
            falls = [self._fall(trial, damped) for trial in trials]
            if max(falls) <= value:
                break
            step, value = trials[np.argmax(falls)], max(falls)
        return step, self._fall(step, self.curvature)

    def _fall(self, step: Floats, curvature: Floats) -> float:
        before, after = self.limits.excess, self.limits.excess + self.limits.jacobian @ step
        return float(step @ (2 * self.downhill - curvature @ step)) + _penalty(before) - _penalty(after)


def _divide(symmetric: Floats, right: Floats) -> Floats:
    return np.asarray(cho_solve(cho_factor(symmetric), right))


def _penalty(excess: Floats) -> float:
    return float(excess @ np.maximum(excess, 0))


def _cost(residual: Floats, unknowns: Floats, excess: Floats) -> float:
    return float(residual @ residual + unknowns @ unknowns) + _penalty(excess)
