"""Non-linear optimal estimation by Levenberg-Marquardt (Rodgers 2000, Eq. 5.36).

Everything is whitened: the unknowns have the prior N(0, I), and the measurements have errors N(0, I).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..physics.arrays import Floats

MOST_ITERATIONS = 30
_MOST_DAMPING = 1e9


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


def solve(
    linearise: Callable[[Floats], Linearisation], first_guess: Floats, damping: float = 0.0
) -> Solution:
    """It has converged when a full Gauss-Newton step would move it by a tenth of its error, on average."""
    unknowns, identity = first_guess, np.eye(len(first_guess))
    for iteration in range(1, MOST_ITERATIONS + 1):
        here = linearise(unknowns)
        cost = _cost(here.residual, unknowns)
        if not np.isfinite(cost):
            raise ArithmeticError("the forward model gave no finite spectrum")
        jacobian = here.jacobian.astype(float)
        curvature = jacobian.T @ jacobian + identity
        downhill = here.residual @ jacobian - unknowns
        factor = cho_factor(curvature)
        step = cho_solve(factor, downhill)
        # The second term is the rounding of a large cost, which no step can be seen through.
        converged = bool(step @ downhill < 0.01 * len(unknowns) + 1e-4 * cost)
        if converged:
            unknowns = unknowns + step
            break
        while damping < _MOST_DAMPING:
            trial = unknowns + cho_solve(cho_factor(curvature + damping * identity), downhill)
            if _cost(here.residual_at(trial), trial) < cost:
                unknowns, damping = trial, damping / 10
                break
            damping = max(10 * damping, 1.0)
        else:
            break
    residual = here.residual_at(unknowns)
    chi_square = float(residual @ residual) / len(residual)
    return Solution(
        unknowns, cho_solve(factor, identity), _cost(residual, unknowns), chi_square, iteration, converged
    )


def _cost(residual: Floats, unknowns: Floats) -> float:
    return float(residual @ residual + unknowns @ unknowns)
