"""One layer of cloud: R = (1 − N) R_clear + N R_overcast, with a black top at the temperature of the air there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..physics.arrays import Floats
from ..physics.vertical import LEVELS_HPA, surface_level
from .cloud_kernel import PER_EMISSIVITY, PER_FRACTION, PER_LOWERING, RADIANCE
from .nodes import Nodes, Paths
from .projection import Directions
from .scene import Atmosphere, Emissivity, Scene

# The effective fraction N is the cover times the cloud's emissivity, so it varies with wavenumber: ice absorbs more
# at 12 µm than at 10 µm. It is linear between these knots, and reported at the window's.
KNOTS = np.array([700.0, 800.0, 900.0, 1000.0, 1200.0, 1500.0])
WINDOW_KNOT = 2

_BLACK = replace(Emissivity.flat(1.0), specular=True)  # it reflects nothing, and a mirror is quicker to calculate
_STEP_LOG_P = 0.01  # of the difference that gives the derivative by the top


@dataclass(frozen=True)
class Cloud:
    top_hpa: float
    fractions: Floats  # at the knots

    @classmethod
    def grey(cls, top_hpa: float, fraction: float) -> "Cloud":
        return cls(top_hpa, np.full(len(KNOTS), fraction))

    @property
    def fraction(self) -> float:
        """At 11 µm."""
        return float(self.fractions[WINDOW_KNOT])

    def fraction_at(self, wavenumber: Floats) -> Floats:
        return np.asarray(np.interp(wavenumber, KNOTS, self.fractions))


@dataclass(frozen=True)
class CloudyJacobians:
    """At the nodes. The first three are as in `nodes.Projected`."""

    radiance: Floats
    by_node: Floats
    emissivity: Floats
    log_top: Floats  # per unit of ln p of the top
    fraction: Floats  # by the fraction at that same wavenumber


def _place_of_the_top(surface_pressure_hpa: float, top_hpa: float) -> tuple[int, float]:
    """The first level under the cloud, and its share in a value at the top, which is linear in ln p."""
    under = surface_level(top_hpa)
    above_hpa, under_hpa = LEVELS_HPA[under - 1], min(LEVELS_HPA[under], surface_pressure_hpa)
    return under, math.log(top_hpa / above_hpa) / math.log(under_hpa / above_hpa)


def overcast(scene: Scene, top_hpa: float) -> Scene:
    """The scene with the cloud's top as its surface."""
    air = scene.atmosphere
    under, share = _place_of_the_top(air.surface_pressure_hpa, top_hpa)
    temperature_k, humidity = air.temperature_k.copy(), air.specific_humidity.copy()
    temperature_k[under] = temperature_k[under - 1] + share * (temperature_k[under] - temperature_k[under - 1])
    humidity[under] = humidity[under - 1] * (humidity[under] / humidity[under - 1]) ** share
    above = Atmosphere(
        top_hpa, temperature_k, humidity, air.ozone_ppmv, air.co2_ppmv, air.n2o_ppmv, air.ch4_ppmv, air.co_ppmv
    )
    return Scene(above, float(temperature_k[under]), _BLACK, scene.zenith_deg)


def cloudy_radiance(nodes: Nodes, scene: Scene, cloud: Cloud) -> Floats:
    """At the nodes."""
    clear, covered = nodes.radiances(Paths.through([scene, overcast(scene, cloud.top_hpa)]))
    return np.asarray(clear + cloud.fraction_at(nodes.wavenumber) * (covered - clear))


def cloudy_jacobians(
    nodes: Nodes, scene: Scene, cloud: Cloud, along: Directions, spare_columns: int
) -> CloudyJacobians:
    """The top is as warm and as moist as the air there, so it answers to the two levels about it."""
    covered = overcast(scene, cloud.top_hpa)
    higher = overcast(scene, cloud.top_hpa * math.exp(-_STEP_LOG_P))
    under, share = _place_of_the_top(scene.atmosphere.surface_pressure_hpa, cloud.top_hpa)
    shares = np.array([[1 - share, share]] * 2, np.float32)
    shares[1] *= covered.atmosphere.specific_humidity[under] / scene.atmosphere.specific_humidity[under - 1 : under + 1]
    fraction = cloud.fraction_at(nodes.wavenumber)
    found, by_node = nodes.projected_under_cloud(scene, along, spare_columns, (covered, higher), fraction, shares)
    return CloudyJacobians(
        radiance=found[RADIANCE],
        by_node=by_node,
        emissivity=found[PER_EMISSIVITY],
        log_top=found[PER_LOWERING] / _STEP_LOG_P,
        fraction=found[PER_FRACTION],
    )
