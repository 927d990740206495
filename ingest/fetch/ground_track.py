"""Where Metop was during a product, from its main header. The Data Store says only where, and not when."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats
from ...engine.physics.sphere import arc_km, unit_vectors
from .places import Place

HEADER_BYTES = 3307
_PERIOD_S = 29 * 86400 / 412  # the track repeats after 412 orbits in 29 days
_INCLINATION = np.radians(98.7)
_DAY_S = 86400  # the orbit's plane turns with the sun, so the Earth turns under it once in a solar day
_HALF_SWATH_KM = 1100.0
# For a circle in place of the true orbit, fitted near the pole. It is wide, since it adds only a minute to the window:
# the catalogue has already said that the swath touches the place.
_MARGIN_KM = 500.0
_MOST_MISFIT_KM = 100.0
_MOST_NODE_LATITUDE_RAD = 0.005
_MOST_ORBITS = 3  # from the node to either end
_STEP = "10s"


@dataclass(frozen=True)
class GroundTrack:
    start: pd.Timestamp
    end: pd.Timestamp
    node_time: pd.Timestamp  # of a northward crossing of the equator
    node_longitude_deg: float

    def nadir_at(self, times: pd.DatetimeIndex) -> Floats:
        """Unit vectors."""
        latitude_deg, from_node_deg = _on_circle((times - self.node_time).total_seconds().to_numpy())
        return unit_vectors(latitude_deg, self.node_longitude_deg + from_node_deg)

    def sees(self, place: Place, radius_km: float) -> bool:
        """Whether the swath may come so near the place within the window of a launch."""
        reach_km = _HALF_SWATH_KM + _MARGIN_KM + radius_km + place.spread_km
        times = pd.date_range(self.start, self.end, freq=_STEP)
        near = times[arc_km(np.linalg.norm(self.nadir_at(times) - place.vector, axis=1)) <= reach_km]
        launches = place.launches_near(self.start, self.end)
        return any((np.abs(near - launch) <= place.window).any() for launch in launches)


def ground_track(header: bytes) -> GroundTrack | None:
    """None unless the state vector is at a node, and a circular orbit through it fits both ends of the product."""
    entries = (line.partition("=") for line in header[20:].decode("ascii", "replace").splitlines())
    fields = {name.strip(): value.strip() for name, _, value in entries}
    try:
        names = ("SENSING_START", "SENSING_END", "STATE_VECTOR_TIME")
        times = pd.DatetimeIndex([pd.to_datetime(fields[name][:14], format="%Y%m%d%H%M%S") for name in names])
        latitude_deg = np.array([int(fields[f"SUBSAT_LATITUDE_{end}"]) for end in ("START", "END")]) / 1000
        longitude_deg = np.array([int(fields[f"SUBSAT_LONGITUDE_{end}"]) for end in ("START", "END")]) / 1000
        x, y, z = (int(fields[f"{axis}_POSITION"]) for axis in "XYZ")
        goes_north = int(fields["Z_VELOCITY"]) > 0
    except (KeyError, ValueError):
        return None
    start, end, node_time = times
    is_at_node = goes_north and abs(z) < _MOST_NODE_LATITUDE_RAD * math.hypot(x, y)
    is_near_in_time = max(abs(start - node_time), abs(end - node_time)).total_seconds() < _MOST_ORBITS * _PERIOD_S
    if not (is_at_node and is_near_in_time and start < end):
        return None
    from_node_deg = _on_circle((times[:2] - node_time).total_seconds().to_numpy())[1]
    node_direction = np.exp(1j * np.radians(longitude_deg - from_node_deg)).sum()
    track = GroundTrack(start, end, node_time, float(np.degrees(np.angle(node_direction))))
    misfit_km = arc_km(np.linalg.norm(track.nadir_at(times[:2]) - unit_vectors(latitude_deg, longitude_deg), axis=1))
    return track if misfit_km.max() <= _MOST_MISFIT_KM else None


def _on_circle(since_node_s: Floats) -> tuple[Floats, Floats]:
    """The latitude, and the longitude from that of the node, in degrees."""
    phase = 2 * np.pi * since_node_s / _PERIOD_S
    latitude = np.arcsin(np.sin(_INCLINATION) * np.sin(phase))
    along_equator = np.arctan2(np.cos(_INCLINATION) * np.sin(phase), np.cos(phase))
    return np.degrees(latitude), np.degrees(along_equator) - 360 * since_node_s / _DAY_S
