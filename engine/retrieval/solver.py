"""Non-linear optimal estimation by Levenberg-Marquardt (Rodgers 2000).

Everything is whitened: the unknowns have the prior N(0, I), and the measurements have errors N(0, I).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..physics.arrays import Floats

MOST_ITERATIONS = 30
_MOST_DAMPING = 1e9
_STALLED = 1e-3  # of the cost


@dataclass(frozen=True)
class Linearisation:
    residual: Floats  # measured less calculated
    jacobian: Floats  # (measurement, unknown)
    residual_at: Callable[[Floats], Floats]  # at other unknowns, under the same weights


@dataclass(frozen=True)
class Solution:
    unknowns: Floats
    covariance: Floats  # the averaging kernel is I less this
    cost: float
    chi_square: float  # the measurements' part of the cost, per measurement
    iterations: int
    converged: bool


def solve(linearise: Callable[[Floats], Linearisation], first_guess: Floats, damping: float = 0.0) -> Solution:
    """Iterate until d², the size of a full Gauss-Newton step in units of the errors, is under n/10.

    A spectrum that the model cannot fit makes that step a poor guide. So it has also converged when the cost has
    stopped falling and d² is under n: it is then within its own error of the minimum.
    """
    unknowns, identity = first_guess, np.eye(len(first_guess))
    for iteration in range(1, MOST_ITERATIONS + 1):  # noqa: B007 - the count is reported
        here = linearise(unknowns)
        residual, cost = here.residual, _cost(here.residual, unknowns)
        if not np.isfinite(cost):
            raise ArithmeticError("the forward model gave no finite spectrum")
        curvature = here.jacobian.T @ here.jacobian + identity
        downhill = residual @ here.jacobian - unknowns
        # A fit that is worse than its assumed errors knows the solution that much less well.
        distance = downhill @ _divide(curvature, downhill) / len(unknowns) / max(1, cost / len(residual))
        gain, damping = 0.0, 0.0 if distance < 0.1 else damping
        while damping < _MOST_DAMPING:
            step = _divide(curvature + damping * identity, downhill)
            trial = here.residual_at(unknowns + step)
            if (fall := cost - _cost(trial, unknowns + step)) > 0:
                as_foreseen = fall / (step @ (downhill + damping * step))
                damping = damping / 10 if as_foreseen > 0.75 else damping / 2 if as_foreseen > 0.25 else 2 * damping + 1
                unknowns, residual, gain = unknowns + step, trial, fall
            if gain or distance < 0.1:
                break
            damping = 5 * damping + 1
        converged = bool(distance < 0.1 or (distance < 1 and gain < _STALLED * cost))
        if converged or not gain:
            break
    chi_square = float(residual @ residual) / len(residual)
    return Solution(unknowns, _divide(curvature, identity), _cost(residual, unknowns), chi_square, iteration, converged)


def _divide(symmetric: Floats, right: Floats) -> Floats:
    return np.asarray(cho_solve(cho_factor(symmetric), right))


def _cost(residual: Floats, unknowns: Floats) -> float:
    return float(residual @ residual + unknowns @ unknowns)
