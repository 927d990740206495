"""Collocation with no index, and by another formula than the engine's."""

import numpy as np


def distances_and_lags(first, second):
    """Haversine distances in km and lags in minutes, each (first, second)."""
    phi, psi = np.radians(first.latitude_deg)[:, None], np.radians(second.latitude_deg)
    apart = np.radians(first.longitude_deg[:, None] - second.longitude_deg)
    haversine = np.sin((phi - psi) / 2) ** 2 + np.cos(phi) * np.cos(psi) * np.sin(apart / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(haversine)), (first.time[:, None] - second.time) / np.timedelta64(1, "m")
