"""The smoothing of many references at once by a retrieval's kernels. `Kernel.smoothed` is the plain twin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..physics import humidity
from ..physics.arrays import Floats
from .differences import Levels
from .stacks import LevelStack, all_states


@dataclass(frozen=True)
class KernelStack:
    """For scenes with the same level at the surface. A kernel on levels is `to_levels @ in_basis @ from_levels`.

    That matrix is never formed: its three factors are applied to the deviation one after another.
    """

    pressure_hpa: Floats  # (scene, level)
    prior: Floats  # (scene, temperature and then ln q)
    other_changes: Floats  # (scene, skin and then ln ozone): retrieved minus prior
    in_basis: Floats  # (scene, coefficient, coefficient)
    to_levels: Floats
    from_levels: Floats

    def smoothed(self, references: Sequence[Levels], tests: Sequence[Levels]) -> LevelStack:
        pressure_hpa = self.pressure_hpa
        scenes = len(pressure_hpa)
        state = all_states(references, pressure_hpa)
        if np.isnan(state).any():
            state = np.where(np.isnan(state), all_states(tests, pressure_hpa), state)
        deviation = (state - self.prior).reshape(scenes, 2, -1)
        is_known = np.isfinite(deviation)
        lowest = np.take_along_axis(deviation, is_known.argmax(axis=2)[..., None], 2)
        held = np.where(np.logical_or.accumulate(is_known, axis=2), deviation, lowest)  # under the ground
        changes = np.hstack([np.nan_to_num(held.reshape(scenes, -1)), self.other_changes])
        coefficients = np.einsum("sij,sj->si", self.in_basis, changes @ self.from_levels.T)
        seen = self.prior + coefficients @ self.to_levels[: state.shape[1]].T
        seen[np.isnan(state)] = np.nan
        temperature_k, log_specific = np.hsplit(seen, 2)
        specific = np.exp(log_specific)
        return LevelStack(
            pressure_hpa,
            temperature_k,
            humidity.dewpoint_k(specific, pressure_hpa),
            humidity.relative_humidity_pct(specific, temperature_k, pressure_hpa),
            specific,
            surface_pressure_hpa=np.full(scenes, np.nan),
            humidity_top_hpa=np.zeros(scenes),
            is_sonde=np.zeros(scenes, bool),
        )
