"""Many profiles at once on common levels. `at_pressures` and `state_of` are the plain twins, and take the odd ones."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..physics.arrays import Booleans, Floats, Integers
from ..physics.vertical import without_underground
from ..physics.vertical_stacks import interpolate_stack, is_in_a_gap
from .differences import VARIABLES, Levels, at_pressures
from .smoothing import state_of


@dataclass(frozen=True)
class LevelStack:
    """Profiles with one count of levels. Each field is that of `Levels`, with the profile as its first axis."""

    pressure_hpa: Floats
    temperature_k: Floats
    dewpoint_k: Floats
    relative_humidity_pct: Floats
    specific_humidity: Floats
    surface_pressure_hpa: Floats
    humidity_top_hpa: Floats
    is_sonde: Booleans

    @classmethod
    def of(cls, profiles: Sequence[Levels]) -> "LevelStack":
        return cls(*(np.array([getattr(each, field.name) for each in profiles]) for field in fields(cls)))

    def at_pressures(self, wanted_hpa: Floats) -> Floats:
        """(profile, variable, pressure)."""
        is_whole = self._is_whole()
        if is_whole.all():
            return self._whole_at_pressures(wanted_hpa)
        values = np.empty((len(is_whole), len(VARIABLES), len(wanted_hpa)))
        if is_whole.any():
            values[is_whole] = LevelStack(*self._fields(is_whole))._whole_at_pressures(wanted_hpa)
        for row in np.flatnonzero(~is_whole):
            values[row] = at_pressures(Levels(*self._fields(row)), wanted_hpa)
        return values

    def states(self, wanted_hpa: Floats) -> Floats:
        """Temperature and then ln q, for each profile at its own row of pressures."""
        is_whole = self._is_whole()
        states = np.empty((len(is_whole), 2 * wanted_hpa.shape[1]))
        if is_whole.any():
            whole = LevelStack(*self._fields(is_whole))
            values = whole._measured([whole.temperature_k, np.log(whole.specific_humidity)], wanted_hpa[is_whole])
            states[is_whole] = values.reshape(len(values), -1)
        for row in np.flatnonzero(~is_whole):
            states[row] = state_of(Levels(*self._fields(row)), wanted_hpa[row])
        return states

    def _fields(self, rows: Any) -> list[Any]:
        return [getattr(self, field.name)[rows] for field in fields(self)]

    def _is_whole(self) -> Booleans:
        """Whether it has every value at every level, in order and above the ground, and needs no sonde's rules."""
        pressure_hpa = without_underground(self.pressure_hpa, self.surface_pressure_hpa[:, None])
        is_sound = (pressure_hpa > 0) & (self.specific_humidity > 0)
        for values in (self.temperature_k, self.dewpoint_k, self.relative_humidity_pct, self.specific_humidity):
            is_sound &= np.isfinite(values)
        if pressure_hpa.shape[1] < 2:
            return np.zeros(len(pressure_hpa), bool)
        with np.errstate(invalid="ignore", divide="ignore"):
            is_falling = (np.diff(np.log(pressure_hpa)) < 0).all(axis=1)
        return np.asarray(is_sound.all(axis=1) & is_falling & ~self.is_sonde & (self.humidity_top_hpa <= 0))

    def _whole_at_pressures(self, wanted_hpa: Floats) -> Floats:
        columns = [self.temperature_k, self.dewpoint_k, self.relative_humidity_pct, np.log(self.specific_humidity)]
        values = self._measured(columns, wanted_hpa)
        np.exp(values[:, -1], out=values[:, -1])
        return values

    def _measured(self, columns: list[Floats], wanted_hpa: Floats) -> Floats:
        values = interpolate_stack(self.pressure_hpa, columns, wanted_hpa)
        np.copyto(values, np.nan, where=is_in_a_gap(self.pressure_hpa, wanted_hpa)[:, None])
        return values


def all_at_pressures(profiles: Sequence[Levels], wanted_hpa: Floats) -> Floats:
    """(profile, variable, pressure), for profiles with any counts of levels."""
    values = np.empty((len(profiles), len(VARIABLES), len(wanted_hpa)))
    for rows in rows_alike(len(each.pressure_hpa) for each in profiles):
        values[rows] = LevelStack.of([profiles[row] for row in rows]).at_pressures(wanted_hpa)
    return values


def all_states(profiles: Sequence[Levels], wanted_hpa: Floats) -> Floats:
    """As `LevelStack.states`, for any profiles. One that is listed many times is gone through once."""
    states = np.empty((len(profiles), 2, wanted_hpa.shape[1]))
    single = []
    for rows in rows_alike(map(id, profiles)):
        if len(rows) == 1:
            single.append(rows[0])
        else:
            state = state_of(profiles[rows[0]], wanted_hpa[rows].ravel())
            states[rows] = state.reshape(2, len(rows), -1).swapaxes(0, 1)
    for places in rows_alike(len(profiles[row].pressure_hpa) for row in single):
        rows = np.array(single)[places]
        stack = LevelStack.of([profiles[row] for row in rows])
        states[rows] = stack.states(wanted_hpa[rows]).reshape(len(rows), 2, -1)
    return states.reshape(len(profiles), -1)


def rows_alike(keys: Iterable[Hashable]) -> list[Integers]:
    """For each different key, the places at which it stands."""
    places = defaultdict(list)
    for place, key in enumerate(keys):
        places[key].append(place)
    return [np.array(each) for each in places.values()]
