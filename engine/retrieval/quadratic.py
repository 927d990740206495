"""The cost near one point, with its one-sided limits, and the best step on it."""

from typing import NamedTuple

import numpy as np

from ..forward.kernel import compiled
from ..forward.products import DOUBLES, aligned_zeros, copy_rows, rounded_up
from ..physics.arrays import Floats
from .roots import divide_by_square, negated_root

_MOST_ACTIVE_SETS, _MOST_HALVINGS = 20, 12


class Quadratic(NamedTuple):
    curvature: Floats
    downhill: Floats
    excess: Floats
    slopes: Floats

    def step(self, damping: float) -> tuple[Floats, float]:
        """The best step, and the fall in cost that it promises. Which limits bind is settled without the model."""
        return _step(self, float(damping))


@compiled
def _step(model: Quadratic, damping: float) -> tuple[Floats, float]:
    step, now = np.zeros(len(model.downhill)), model.excess
    for _ in range(_MOST_ACTIVE_SETS):
        aim = _aim(model, damping, now)
        after, changes = _excess_after(model, aim), 0
        for limit in range(len(now)):
            changes += (after[limit] > 0) != (now[limit] > 0)
        if not changes:
            return aim, _fall(model, aim, after)
        # Jumping from one set to the next can go round in a circle; going only downhill cannot.
        share = _best_share(model, damping, step, aim, now, after)
        if not share:
            break
        for i in range(len(step)):
            step[i] += share * (aim[i] - step[i])
        now = _excess_after(model, step)
    return step, _fall(model, step, now)


@compiled
def _aim(model: Quadratic, damping: float, excess: Floats) -> Floats:
    """The minimum, were the limits that bind those with this excess over zero."""
    count, size = len(model.downhill), rounded_up(len(model.downhill), DOUBLES)
    curvature, downhill = aligned_zeros(size, size, np.float64), model.downhill.copy()
    copy_rows(model.curvature, curvature[:count, :count])
    for i in range(size):
        curvature[i, i] += damping if i < count else 1.0
    for limit in range(len(excess)):
        if excess[limit] > 0:
            slopes = model.slopes[limit]
            for row in range(count):
                slope = slopes[row]
                downhill[row] -= model.excess[limit] * slope
                for i in range(count):
                    curvature[row, i] += slope * slopes[i]
    return divide_by_square(negated_root(curvature), downhill)


@compiled
def _excess_after(model: Quadratic, step: Floats) -> Floats:
    after = np.empty(len(model.excess))
    for limit in range(len(after)):
        total = model.excess[limit]
        for i in range(len(step)):
            total += model.slopes[limit, i] * step[i]
        after[limit] = total
    return after


@compiled
def _best_share(model: Quadratic, damping: float, step: Floats, aim: Floats, now: Floats, after: Floats) -> float:
    """Of the way from `step` to `aim`: the best of all, half, a quarter and so on, or zero if none leads downhill."""
    slope = bend = 0.0
    for row in range(len(step)):
        bent = damping * (aim[row] - step[row])
        for i in range(len(step)):
            bent += model.curvature[row, i] * (aim[i] - step[i])
        slope += (aim[row] - step[row]) * model.downhill[row] - step[row] * bent
        bend += (aim[row] - step[row]) * bent
    best_share = best_fall = 0.0
    for halvings in range(_MOST_HALVINGS):
        share = 1 / (1 << halvings)
        fall = share * (2 * slope - share * bend)
        for limit in range(len(now)):
            fall += max(now[limit], 0.0) ** 2 - max(now[limit] + share * (after[limit] - now[limit]), 0.0) ** 2
        if fall > best_fall:
            best_share, best_fall = share, fall
    return best_share


@compiled
def _fall(model: Quadratic, step: Floats, excess_after: Floats) -> float:
    fall = 0.0
    for row in range(len(step)):
        bent = 0.0
        for i in range(len(step)):
            bent += model.curvature[row, i] * step[i]
        fall += step[row] * (2 * model.downhill[row] - bent)
    for limit in range(len(excess_after)):
        fall += max(model.excess[limit], 0.0) ** 2 - max(excess_after[limit], 0.0) ** 2
    return fall
