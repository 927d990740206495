"""Non-linear optimal estimation by Levenberg-Marquardt (Rodgers 2000), with one-sided limits.

Everything is whitened: the unknowns have the prior N(0, I), and the measurements have errors N(0, I).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from ...errors import UnusableScene
from ..physics.arrays import Floats
from .quadratic import Quadratic

MOST_ITERATIONS = 30
_MOST_DAMPING = 1e9
_NEAR, THERE = 0.1, 0.001  # d² for each unknown
# Errors that allow for the model leave the cost nearly quadratic about its minimum, so a fit can stop a step sooner.
NEAR_ENOUGH = 0.02
_STALLED = 1e-3  # of the cost
_FAIR_FIT = 2.0


@dataclass(frozen=True)
class Linearisation:
    """With K the Jacobian and r the residual, measured less calculated."""

    products: Floats  # of [K r] with itself: Kᵀ K, bordered by Kᵀ r and rᵀ r
    slopes: Floats  # (limit, unknown): the derivatives of the excesses


@dataclass(frozen=True)
class Point:
    """The model at some unknowns. Linearising is put off, since a step may be refused or be the last."""

    misfit: float  # rᵀ r, under the weights of the last linearisation
    count: int  # of measurements
    excess: Floats  # over each limit; a positive one adds its square to the cost
    linearise: Callable[[], Linearisation]

    @classmethod
    def of(
        cls, residual: Floats, jacobian: Floats, excess: Floats | None = None, slopes: Floats | None = None
    ) -> "Point":
        both = np.column_stack([jacobian, residual])
        here = Linearisation(both.T @ both, jacobian[:0] if slopes is None else slopes)
        return cls(float(residual @ residual), len(residual), np.empty(0) if excess is None else excess, lambda: here)


@dataclass(frozen=True)
class Solution:
    unknowns: Floats
    covariance: Floats  # the averaging kernel is I less this; the limits have no part in it
    cost: float
    chi_square: float  # the measurements' part of the cost, per measurement
    iterations: int
    converged: bool


def solve(
    point_at: Callable[[Floats], Point],
    first_guess: Floats,
    damping: float = 0.0,
    most_iterations: int = MOST_ITERATIONS,
    there: float = THERE,
) -> Solution:
    """Iterate until d², the fall in cost that a full Gauss-Newton step promises, is under n/10.

    A spectrum that the model cannot fit makes that step a poor guide. So it has also converged when the cost has
    stopped falling and d² is under n: it is then within its own error of the minimum. A fair fit goes on
    to n times `there`, since at n/10 a moist level can still be an error away, and its stated error wrong by half.
    """
    unknowns, count, converged = first_guess, len(first_guess), False
    point, identity = point_at(unknowns), np.eye(count)
    for iteration in range(1, most_iterations + 1):  # noqa: B007 - the count is reported
        here = point.linearise()
        misfit, products = float(here.products[-1, -1]), here.products[:-1]
        if not (np.isfinite(cost := _cost(misfit, unknowns, point.excess)) and np.isfinite(products).all()):
            raise UnusableScene("the forward model gave no finite spectrum")
        excess, slopes = np.ascontiguousarray(point.excess, float), np.ascontiguousarray(here.slopes, float)
        model = Quadratic(products[:, :-1] + identity, products[:, -1] - unknowns, excess, slopes)
        step, promised = model.step(0.0)
        # A fit that is worse than its assumed errors knows the solution that much less well.
        distance = promised / count / max(1, cost / point.count)
        gain, damping = 0.0, 0.0 if distance < _NEAR else damping
        if distance < there:  # so short a step needs no trial
            unknowns, gain = unknowns + step, promised
        while not distance < there and not gain and damping < _MOST_DAMPING:
            if damping:
                step, promised = model.step(damping)
            trial = point_at(unknowns + step)
            if (fall := cost - _cost(trial.misfit, unknowns + step, trial.excess)) > 0:
                as_foreseen = fall / promised if promised > 0 else 1.0
                damping = damping / 10 if as_foreseen > 0.75 else damping / 2 if as_foreseen > 0.25 else 2 * damping + 1
                unknowns, point, misfit, gain = unknowns + step, trial, trial.misfit, fall
            elif promised < there * count:
                break
            else:
                damping = 5 * damping + 1
        converged |= bool(distance < _NEAR or (distance < 1 and gain < _STALLED * cost))
        worth_polishing = distance > there and gain > there * count and cost < _FAIR_FIT * (point.count + count)
        if not gain or (converged and not worth_polishing):
            break
    chi_square = misfit / point.count
    return Solution(unknowns, _divide(model.curvature, identity), cost - gain, chi_square, iteration, converged)


def _divide(symmetric: Floats, right: Floats) -> Floats:
    _, solved, failed = dposv(symmetric, right)
    if failed:
        raise np.linalg.LinAlgError("the cost has no minimum")
    return np.asarray(solved)


def _penalty(excess: Floats) -> float:
    return float(excess @ np.maximum(excess, 0))


def _cost(misfit: float, unknowns: Floats, excess: Floats) -> float:
    return misfit + float(unknowns @ unknowns) + _penalty(excess)
