"""A reference as a retrieval would have seen it: xa + A (x − xa)."""

from dataclasses import dataclass

import numpy as np

from ..physics import humidity
from ..physics.arrays import Floats
from ..physics.sonde_humidity import log_humidity
from ..physics.vertical import interpolate_measured, without_underground
from .differences import Levels


@dataclass(frozen=True)
class Kernel:
    """For temperature and then ln q on its levels, from the ground up. A variable with no kernel has a NaN prior."""

    pressure_hpa: Floats
    prior: Floats
    matrix: Floats
    from_others: Floats | float = 0.0  # what the retrieved skin and ozone add through their columns

    def smoothed(self, reference: Levels, test: Levels) -> Levels:
        """Where the reference has no value, the kernel is given the test's. A level that neither has stays NaN."""
        pressure_hpa = self.pressure_hpa
        state = state_of(reference, pressure_hpa)
        if np.isnan(state).any():
            state = np.where(np.isnan(state), state_of(test, pressure_hpa), state)
        deviation = (state - self.prior).reshape(2, -1)
        lowest = np.take_along_axis(deviation, np.isfinite(deviation).argmax(axis=1)[:, None], 1)
        held = np.where(np.logical_or.accumulate(np.isfinite(deviation), axis=1), deviation, lowest)  # under the ground
        seen = self.prior + self.matrix @ np.nan_to_num(held.ravel()) + self.from_others
        seen[np.isnan(state)] = np.nan
        temperature_k, specific = seen[: len(pressure_hpa)], np.exp(seen[len(pressure_hpa) :])
        relative_pct = humidity.relative_humidity_pct(specific, temperature_k, pressure_hpa)
        dewpoint_k = humidity.dewpoint_k(specific, pressure_hpa)
        return Levels(pressure_hpa, temperature_k, dewpoint_k, relative_pct, specific, np.nan)

    def on_levels(self, pressure_hpa: Floats) -> Floats:
        """How these levels answer to a change that is linear between them."""
        spread = np.kron(np.eye(2), _interpolation(pressure_hpa, self.pressure_hpa))
        return np.asarray(np.kron(np.eye(2), _interpolation(self.pressure_hpa, pressure_hpa)) @ self.matrix @ spread)


def relative_humidity_kernel(matrix: Floats, temperature_k: Floats, relative_pct: Floats) -> Floats:
    """From one for temperature and ln q, about this profile, for a change of humidity at fixed temperature."""
    count = len(temperature_k)
    by_log = matrix[count:, count:] - humidity.log_saturation_per_k(temperature_k)[:, None] * matrix[:count, count:]
    return np.asarray(relative_pct[:, None] * by_log / relative_pct)


def state_of(levels: Levels, wanted_hpa: Floats) -> Floats:
    """Temperature and then ln q."""
    pressure_hpa = without_underground(levels.pressure_hpa, levels.surface_pressure_hpa)
    temperature_k = interpolate_measured(pressure_hpa, levels.temperature_k, wanted_hpa)
    given = log_humidity(levels.specific_humidity, levels.temperature_k, pressure_hpa)
    log_specific = interpolate_measured(pressure_hpa, given, wanted_hpa)
    log_specific[wanted_hpa < levels.humidity_top_hpa] = np.nan
    return np.concatenate([temperature_k, log_specific])


def _interpolation(from_hpa: Floats, to_hpa: Floats) -> Floats:
    """Beyond the ends it holds their values."""
    order = np.argsort(from_hpa)
    units = np.eye(len(from_hpa))[:, order]
    return np.array([np.interp(np.log(to_hpa), np.log(from_hpa[order]), unit) for unit in units]).T
