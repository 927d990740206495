"""Simulated scenes drawn from a prior, to train the regression and to span the model's space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..forward.ancillary import Ancillary
from ..forward.model import FastModel
from ..forward.scene import Atmosphere, Scene
from ..forward.surface import choose_surface
from ..physics.arrays import Floats
from ..physics.gases import gases_at
from ..physics.parallel import map_on_cores
from ..physics.planck import planck_slope
from .errors import MeasurementErrors, scene_k
from .limits import within_limits
from .local_prior import LocalPrior
from .regression import Cases, circumstances_of, judged_elements, target_of
from .state import SKIN, Prior, air_and_skin

_FIRST_DAY, _DAYS = np.datetime64("2007-01-01"), 28 * 365
_STEEPEST_SECANT = 2.0
_LAND_SHARE, _HIGH_GROUND_SHARE = 0.4, 0.15
_SEA_SKIN_SHARE = 0.4  # of the prior's spread of skin less air
_SCENES_AT_ONCE = 50


@dataclass(frozen=True)
class Drawn:
    scene: Scene
    climatology: Atmosphere
    shares: Floats  # as `Prior.shares_at` gives them


def draw_scenes(
    prior: Prior,
    ancillary: Ancillary,
    count: int,
    random: np.random.Generator,
    *,
    places: Floats | None = None,
) -> list[Drawn]:
    """Over the globe and the years, on sea and land. Half are at `places`: rows of latitude and surface pressure.

    A local prior that has references puts that half at their places and seasons instead.
    """
    latitude_deg = random.uniform(-85, 85, count)
    high = random.random(count) < _HIGH_GROUND_SHARE
    surface_hpa = np.where(high, random.uniform(580, 980, count), random.normal(1005, 15, count))
    if places is not None:
        latitude_deg[::2], surface_hpa[::2] = random.choice(places, len(high[::2])).T
    zenith_deg = np.degrees(np.arccos(1 / random.uniform(1, _STEEPEST_SECANT, count)))
    land = (surface_hpa < 960) | (random.random(count) < _LAND_SHARE)
    days = _FIRST_DAY + random.integers(0, _DAYS, count)
    if isinstance(prior, LocalPrior) and len(prior.references.places):
        own = random.choice(prior.references.places, len(days[::2]))
        latitude_deg[::2], time_of_year, land_fraction, surface_hpa[::2] = own.T
        days[::2] = days[::2].astype("datetime64[Y]") + (365 * time_of_year).astype("timedelta64[D]")
        land[::2] = (surface_hpa[::2] < 960) | (random.random(len(own)) < land_fraction)
    climatologies = [
        ancillary.atmosphere(latitude_deg[index], surface_hpa[index], gases_at(day), day, float(land[index]))
        for index, day in enumerate(days)
    ]
    departures = prior.draw_departures(climatologies, random)
    if prior.mean is None:
        departures[~land, SKIN] *= _SEA_SKIN_SHARE
    drawn = []
    for index, climatology in enumerate(climatologies):
        air, skin_k = air_and_skin(prior.mean_at(climatology) + departures[index], climatology)
        surface = choose_surface(float(land[index]), skin_k, zenith_deg[index], None, ancillary)
        emissivity = surface.at(random.standard_normal(surface.unknown_count))
        scene = Scene(within_limits(air), skin_k, emissivity, float(zenith_deg[index]))
        drawn.append(Drawn(scene, climatology, prior.shares_at(climatology)))
    return drawn


def spectra_of(
    model: FastModel, scenes: Sequence[Scene], then: Callable[[Floats, int], Floats] = lambda radiance, _: radiance
) -> Floats:
    """(scene, channel), on all cores. `then` changes each batch of radiances, given the index of its first scene."""

    def batch(start: int) -> Floats:
        return then(model.radiances(scenes[start : start + _SCENES_AT_ONCE]), start).astype(np.float32)

    return np.vstack(list(map_on_cores(batch, range(0, len(scenes), _SCENES_AT_ONCE))))


def calculated_cases(model: FastModel, drawn: Sequence[Drawn], errors: MeasurementErrors, noise_factor: float) -> Cases:
    """Calculated spectra on the errors' channels, with those errors added."""
    channels, scenes = errors.channels, [each.scene for each in drawn]

    def with_errors_k(radiance: Floats, start: int) -> Floats:
        clean_k = scene_k(channels, radiance, model.instrument)
        per_k = planck_slope(model.instrument.wavenumber_of(channels), clean_k)
        return clean_k + noise_factor * errors.draw_k(per_k, np.random.default_rng(start))

    return Cases(
        spectra_of(model.only(channels), scenes, with_errors_k),
        np.array([circumstances_of(each.climatology, each.scene.zenith_deg, each.shares) for each in drawn]),
        np.array([target_of(scene.atmosphere, scene.skin_temperature_k) for scene in scenes]),
        np.array([judged_elements(scene.atmosphere.surface_pressure_hpa) for scene in scenes]),
    )
