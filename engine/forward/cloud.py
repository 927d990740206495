"""One layer of cloud: R = (1 − N) R_clear + N R_overcast, with a black top at the temperature of the air there."""

from dataclasses import dataclass, replace

import numpy as np

from ..physics.arrays import Floats
from ..physics.vertical import levels_down_to, surface_level
from .nodes import Nodes, Paths
from .products import SINGLES, padded
from .projection import Directions
from .scene import Emissivity, Scene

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


def _at_the_top(on_levels: Floats, surface_pressure_hpa: float, top_hpa: float) -> Floats:
    """A copy in which the first level under the cloud has the value at its top, which is linear in ln p."""
    under = surface_level(top_hpa)
    above_hpa, under_hpa = levels_down_to(surface_pressure_hpa)[under - 1 : under + 1]
    share = np.log(top_hpa / above_hpa) / np.log(under_hpa / above_hpa)
    result = on_levels.copy()
    result[under] = on_levels[under - 1] + share * (on_levels[under] - on_levels[under - 1])
    return result


def overcast(scene: Scene, top_hpa: float) -> Scene:
    """The scene with the cloud's top as its surface."""
    air = scene.atmosphere
    temperature_k = _at_the_top(air.temperature_k, air.surface_pressure_hpa, top_hpa)
    humidity = np.exp(_at_the_top(np.log(air.specific_humidity), air.surface_pressure_hpa, top_hpa))
    above = replace(air, surface_pressure_hpa=top_hpa, temperature_k=temperature_k, specific_humidity=humidity)
    return Scene(above, above.surface_air_k, _BLACK, scene.zenith_deg)


def cloudy_radiance(nodes: Nodes, scene: Scene, cloud: Cloud) -> Floats:
    """At the nodes."""
    clear, covered = nodes.radiances(Paths.through([scene, overcast(scene, cloud.top_hpa)]))
    return np.asarray(clear + cloud.fraction_at(nodes.wavenumber) * (covered - clear))


def cloudy_jacobians(
    nodes: Nodes, scene: Scene, cloud: Cloud, along: Directions, spare_columns: int
) -> CloudyJacobians:
    surface_hpa = scene.atmosphere.surface_pressure_hpa
    along_overcast = along._replace(
        temperature=_aligned_at_the_top(along.temperature, surface_hpa, cloud.top_hpa),
        log_humidity=_aligned_at_the_top(along.log_humidity, surface_hpa, cloud.top_hpa),
    )
    clear = nodes.projected(scene, along, spare_columns)
    covered = nodes.projected(overcast(scene, cloud.top_hpa), along_overcast, spare_columns)
    covered.by_node[:, along.skin_column] = 0  # the cloud's temperature is the air's, whatever the ground's
    [higher] = nodes.radiances(Paths.through([overcast(scene, cloud.top_hpa * np.exp(-_STEP_LOG_P))]))

    fraction = cloud.fraction_at(nodes.wavenumber).astype(np.float32)
    contrast = covered.radiance - clear.radiance
    by_node = clear.by_node
    by_node += fraction[:, None] * (covered.by_node - by_node)
    return CloudyJacobians(
        radiance=clear.radiance + fraction * contrast,
        by_node=by_node,
        emissivity=(1 - fraction) * clear.emissivity,
        log_top=fraction * (covered.radiance - higher) / _STEP_LOG_P,
        fraction=contrast,
    )


def _aligned_at_the_top(directions: Floats, surface_pressure_hpa: float, top_hpa: float) -> Floats:
    return padded(_at_the_top(directions, surface_pressure_hpa, top_hpa), SINGLES)
