"""The shapes that OBS−CALC takes when a reference is wrong. A covariance in them needs far fewer scenes."""

from dataclasses import dataclass, replace

import numpy as np

from ..forward.ancillary import Ancillary
from ..forward.model import FastModel, shipped_noise_radiance
from ..forward.scene import Scene
from ..physics.arrays import Floats, Integers
from ..physics.axes import leading_axes, root_of
from ..physics.instruments import Instrument
from ..physics.vertical import LEVEL_COUNT
from ..retrieval.errors import radiance_per_k, scene_k
from ..retrieval.sampling import draw_scenes, spectra_of
from ..retrieval.state import Prior, climatological_covariance, fine_structure

_SCENES = 800
_DEPTH_LOG_P = 0.3
_AIR_SD_K, _SKIN_SD_K, _EMISSIVITY_SD = 1.0, 1.0, 0.003
_LOG_SD = {
    "specific_humidity": 0.2,
    "ozone_ppmv": 0.2,
    "co2_ppmv": 0.01,
    "n2o_ppmv": 0.03,
    "ch4_ppmv": 0.03,
    "co_ppmv": 0.3,
}


@dataclass(frozen=True)
class Patterns:
    instrument: Instrument
    channels: Integers
    scale_k: Floats  # the usual noise
    vectors: Floats  # (channel, pattern), orthonormal in units of that
    variances: Floats


def simulated_departures(model: FastModel, ancillary: Ancillary) -> tuple[Floats, Floats]:
    """(scene, channel) in K from plausible errors of the reference, and each channel's usual noise in K."""
    random, root = np.random.default_rng(0), root_of(fine_structure(_DEPTH_LOG_P))

    def wrong(scene: Scene) -> Scene:
        air, emissivity = scene.atmosphere, scene.emissivity
        temperature, *gases = random.standard_normal((1 + len(_LOG_SD), LEVEL_COUNT)) @ root
        amounts = {
            name: getattr(air, name) * np.exp(sd * error)
            for (name, sd), error in zip(_LOG_SD.items(), gases, strict=True)
        }
        tilt = random.normal(0, _EMISSIVITY_SD) + random.normal(0, _EMISSIVITY_SD) * np.tanh(
            (emissivity.wavenumber - 950) / 200
        )
        return Scene(
            replace(air, temperature_k=air.temperature_k + _AIR_SD_K * temperature, **amounts),
            scene.skin_temperature_k + random.normal(0, _SKIN_SD_K),
            replace(emissivity, value=emissivity.value + tilt),
            scene.zenith_deg,
        )

    scenes = [
        each.scene for each in draw_scenes(Prior(climatological_covariance(ancillary)), ancillary, _SCENES, random)
    ]
    right, changed = spectra_of(model, scenes), spectra_of(model, [wrong(scene) for scene in scenes])
    instrument, channels = model.instrument, model.channels
    noise_k = shipped_noise_radiance(instrument) / radiance_per_k(channels, np.median(right, axis=0), instrument)
    departures_k = scene_k(channels, changed, instrument) - scene_k(channels, right, instrument)
    return departures_k.astype(np.float32), noise_k


def patterns_of(
    departures_k: Floats, noise_k: Floats, channels: Integers, count: int, instrument: Instrument
) -> Patterns:
    scale_k = noise_k[channels - 1]
    variances, vectors = leading_axes((departures_k[:, channels - 1] / scale_k).astype(np.float32), count)
    return Patterns(instrument, channels, scale_k, vectors, variances)
