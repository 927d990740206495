"""Sums of spectral lines on a grid.

Each line is split in two. A smooth part, the Lorentz wings capped by a polynomial within `CORE` of the centre,
goes on a coarse grid out to `CUT_OFF`. What is left is zero beyond `CORE`, and goes on the fine grid.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ...physics.arrays import Floats
from ..kernel import compiled

CUT_OFF = 25.0  # cm⁻¹
CORE = 0.5
_COARSE_STEP = 0.05
_LORENTZ_BEYOND = 30.0  # Doppler widths; there the Voigt shape is the Lorentz shape to 0.2 %


@dataclass(frozen=True)
class Lines:
    """Lines at one pressure and temperature. Widths are in cm⁻¹."""

    centre: Floats
    strength: Floats
    lorentz_width: Floats  # half-width at half height
    doppler_width: Floats  # half-width at 1/e
    mixing: Floats  # Y, to first order
    pedestal_curvature: float  # 0 takes the value at the cut-off off a line; 1 takes the parabola that CO2 needs


def sum_lines(wavenumber: Floats, lines: Lines) -> Floats:
    """On an evenly spaced grid."""
    coarse = np.arange(wavenumber[0] - 4 * _COARSE_STEP, wavenumber[-1] + 5 * _COARSE_STEP, _COARSE_STEP)
    shape = (lines.centre, lines.strength / np.pi, lines.lorentz_width, lines.mixing)
    wings = CubicSpline(coarse, _wings(coarse, *shape, lines.pedestal_curvature))(wavenumber)
    return np.asarray(wings + _cores(wavenumber, *shape, lines.doppler_width))


@compiled
def faddeeva(x: float, y: float) -> complex:
    """w(x + iy) to 1e-4 (Humlíček 1982). SciPy's cannot be called from a compiled loop."""
    t = complex(y, -x)
    u = t * t
    if abs(x) + y >= 15:
        return t * 0.5641896 / (0.5 + u)
    if abs(x) + y >= 5.5:
        return t * (1.410474 + u * 0.5641896) / (0.75 + u * (3 + u))
    if y >= 0.195 * abs(x) - 0.176:
        above = 16.4955 + t * (20.20933 + t * (11.96482 + t * (3.778987 + t * 0.5642236)))
        return above / (16.4955 + t * (38.82363 + t * (39.27121 + t * (21.69274 + t * (6.699398 + t)))))
    above = 219.0313 - u * (35.76683 - u * (1.320522 - u * 0.56419))
    above = 36183.31 - u * (3321.9905 - u * (1540.787 - u * above))
    below = 364.2191 - u * (61.57037 - u * (1.841439 - u))
    below = 32066.6 - u * (24322.84 - u * (9022.228 - u * (2186.181 - u * below)))
    return complex(np.exp(u) - t * above / below)


@compiled
def _within(grid: Floats, centre: float, reach: float) -> slice:
    step = (grid[-1] - grid[0]) / (len(grid) - 1)
    first = int(np.ceil((centre - reach - grid[0]) / step))
    last = int(np.floor((centre + reach - grid[0]) / step))
    return slice(max(first, 0), max(last + 1, 0))


@compiled
def _wings(grid: Floats, centre: Floats, strength: Floats, width: Floats, mixing: Floats, curvature: float) -> Floats:
    total = np.zeros(len(grid))
    for line in range(len(centre)):
        at, scale, gamma, y = centre[line], strength[line], width[line], mixing[line]
        span = _within(grid, at, CUT_OFF)
        points, sums = grid[span], total[span]
        pedestal = gamma / (CUT_OFF**2 + gamma**2)
        at_core = 1 / (CORE**2 + gamma**2)
        for i in range(len(points)):
            d = points[i] - at
            inside = max(CORE**2 - d * d, 0.0) * at_core
            capped = (1 + inside * (1 + inside)) / (max(d * d, CORE**2) + gamma**2)
            taper = 1 - d * d * (1 / CUT_OFF**2)  # an abrupt end to the mixing term leaves a false spike
            sums[i] += scale * ((gamma + y * d * taper) * capped - pedestal * (1 + curvature * taper))
    return total


@compiled
def _cores(grid: Floats, centre: Floats, strength: Floats, width: Floats, mixing: Floats, doppler: Floats) -> Floats:
    total = np.zeros(len(grid))
    for line in range(len(centre)):
        at, scale, gamma, y, alpha = centre[line], strength[line], width[line], mixing[line], doppler[line]
        span = _within(grid, at, CORE)
        points, sums = grid[span], total[span]
        at_core = 1 / (CORE**2 + gamma**2)
        for i in range(len(points)):
            d = points[i] - at
            sums[i] += scale * (gamma + y * d) * ((CORE**2 - d * d) * at_core) ** 3 / (d * d + gamma**2)
        if gamma < _LORENTZ_BEYOND * alpha:
            span = _within(grid, at, np.sqrt((_LORENTZ_BEYOND * alpha) ** 2 - gamma**2))
            points, sums = grid[span], total[span]
            for i in range(len(points)):
                d = points[i] - at
                w = faddeeva(d / alpha, gamma / alpha)
                voigt = np.sqrt(np.pi) / alpha * (w.real + y * w.imag)
                sums[i] += scale * (voigt - (gamma + y * d) / (d * d + gamma**2))
    return total
