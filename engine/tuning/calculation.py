"""CALC for one matchup: the spectrum that its reference should give."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..forward.ancillary import Ancillary
from ..forward.completion import Completed
from ..forward.model import FastModel
from ..forward.scene import Emissivity, Scene
from ..forward.surface import Surface, choose_surface
from ..physics.arrays import Floats
from ..physics.instrument import WAVENUMBERS, warmest_window_k
from ..physics.planck import brightness_temperature_k, planck_slope
from ..physics.vertical import surface_level
from .departures import obs_minus_calc_k
from .surface_fit import WINDOW_CHANNELS, fit_surface

SkinOrigin = Literal["reference", "adjusted", "fitted", "model"]


@dataclass(frozen=True)
class Calculation:
    scene: Scene
    surface: Surface
    skin_origin: SkinOrigin
    departure_k: Floats  # OBS−CALC in every channel; NaN where nothing was observed
    noise_k: Floats


class Calculator:
    def __init__(
        self, model: FastModel, ancillary: Ancillary, land_emissivity: Emissivity | None, *, fit_emissivity: bool = True
    ) -> None:
        self._fit_emissivity = fit_emissivity
        self._model, self._window = model, model.only(WINDOW_CHANNELS)
        self._ancillary, self._land_emissivity = ancillary, land_emissivity
        self._noise = ancillary.noise_radiance()

    def calculate(
        self,
        radiance: Floats,
        reference: Completed,
        skin_k: float,
        land_fraction: float,
        zenith_deg: float,
        given: Floats | None = None,
    ) -> Calculation:
        """`skin_k` and `land_fraction` are NaN where they are unknown. A `given` CALC is taken as it is."""
        atmosphere, fit_skin = reference.atmosphere, bool(np.isnan(skin_k))
        surface = choose_surface(
            land_fraction,
            warmest_window_k(radiance) if fit_skin else skin_k,
            zenith_deg,
            self._land_emissivity,
            self._ancillary,
        )
        if surface.unknown_count and not self._fit_emissivity:
            surface = Surface(surface.emissivity, "user")
        if fit_skin:
            skin_k = atmosphere.temperature_k[surface_level(atmosphere.surface_pressure_hpa)]
        scene = Scene(atmosphere, skin_k, surface.emissivity, zenith_deg)
        if given is None and (fit_skin or surface.unknown_count):
            scene = fit_surface(self._window, radiance, self._noise, scene, surface, skin_is_known=not fit_skin)
        calculated = self._model.radiance(scene) if given is None else given
        departure_k = obs_minus_calc_k(WAVENUMBERS, radiance, calculated, self._noise)
        noise_k = self._noise / planck_slope(WAVENUMBERS, brightness_temperature_k(WAVENUMBERS, calculated))
        origin: SkinOrigin = "fitted" if fit_skin else "adjusted" if surface.unknown_count else "reference"
        origin = origin if given is None else "model"
        return Calculation(scene, surface, origin, departure_k, np.where(np.isnan(departure_k), np.nan, noise_k))
