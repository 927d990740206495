"""AIRS on Aqua, numbered by its 2,378 Level 1B channels.

The curves are fitted to the AIRS project's channel properties of 2003-11-19 (version 6.8.1), to 0.001 cm⁻¹ in the
centres and 0.007 cm⁻¹ in the widths.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..arrays import Floats
from ..planck import planck_slope
from .definition import Instrument, Response, Scan


@dataclass(frozen=True)
class _Module:
    """One array of detectors. The polynomials give cm⁻¹, from the count of hundreds of channels along it."""

    name: str
    channel_count: int
    centre: tuple[float, ...]
    width: tuple[float, ...]  # at half the maximum


_MODULES = (
    _Module("M-12", 130, (649.6122, 23.8352, 0.9326, 0.0343), (0.412, 0.039)),
    _Module("M-11", 144, (687.6012, 26.9187, 1.0873, 0.0414), (0.471, 0.044)),
    _Module("M-10", 167, (728.0547, 30.2273, 1.2416, 0.0499), (0.548, 0.051)),
    _Module("M-09", 167, (789.2625, 35.3628, 1.5120, 0.0641), (0.647, 0.066)),
    _Module("M-08", 161, (851.4901, 30.6551, 1.1960, 0.0433), (0.570, 0.043)),
    _Module("M-07", 167, (911.2352, 35.4681, 1.4256, 0.0553), (0.650, 0.057)),
    _Module("M-06", 167, (973.8179, 40.6303, 1.6767, 0.0681), (0.757, 0.072)),
    _Module("M-05", 159, (1056.0749, 47.5668, 2.0290, 0.0856), (0.897, 0.092)),
    _Module("M-04d", 106, (1216.9736, 50.6789, 2.0951, 0.0791), (0.952, 0.082)),
    _Module("M-04c", 94, (1284.3478, 56.3085, 2.3938, 0.0968), (1.064, 0.102)),
    _Module("M-03", 192, (1338.1607, 50.7995, 2.0127, 0.0779), (0.948, 0.084)),
    _Module("M-04b", 106, (1460.2647, 60.8065, 2.5221, 0.0968), (1.148, 0.101)),
    _Module("M-04a", 104, (1541.0962, 67.5626, 2.8749, 0.1154), (1.281, 0.120)),
    _Module("M-02b", 150, (2181.4937, 90.5382, 3.6883, 0.1444), (1.744, 0.154)),
    _Module("M-01b", 130, (2299.7981, 90.4255, 3.6677, 0.1387), (1.740, 0.151)),
    _Module("M-02a", 116, (2446.1941, 102.4079, 4.1894, 0.1598), (1.979, 0.173)),
    _Module("M-01a", 118, (2541.8992, 100.4237, 4.0887, 0.1572), (1.934, 0.166)),
)
# Those that the same properties bar from retrievals: noisy, popping, or with a response that is not known.
_BAD_CHANNELS = """
    12-13 48-49 121-122 132-134 238 288 291-292 324 346 350 374 381 391 398 402 404 412 428 451 458 463-464 468 474
    477 487 490-491 494-495 499-500 502 507 525 531 537 582-583 598 603-604 608-612 615 620 622-624 629-631 636
    681-682 688 733 736 739 749-750 753 762 773 783 790 800 802-803 806 817 826 831-832 834 837 842 849 859 867
    875-876 878-880 885 887 889-890 892 894 899-900 906-907 912 915 918 920 922 930 937-940 942-943 945 947 949 952
    954 956-957 962 965 970 974-975 979 981 990 1007 1021 1041 1063 1068 1073 1076 1091 1094 1102 1109 1128
    1148-1149 1167 1173 1193 1198 1203 1210 1216 1222 1224-1225 1240 1242 1246 1251 1255 1280-1283 1287-1299 1351
    1354-1355 1399 1483-1493 1507 1672 1691 1712-1713 1725-1736 1741 1759 1781 1786-1788 1792 1922 1985 2003-2025
    2151 2238 2243 2254-2272 2357 2359
"""
_RESPONSE_ORDER = 2.8
_REACH_IN_WIDTHS = 1.5  # the response has fallen to 3e-7 there
_NOISE_SCENE_K = 250.0
_NOISE_COLUMNS = slice(25, 32)

_WAVENUMBERS = np.concatenate([polyval(np.arange(each.channel_count) / 100, each.centre) for each in _MODULES])
_WIDTHS = np.concatenate([polyval(np.arange(each.channel_count) / 100, each.width) for each in _MODULES])


def _bad_channels() -> tuple[int, ...]:
    runs = (run.split("-") for run in _BAD_CHANNELS.split())
    return tuple(channel for run in runs for channel in range(int(run[0]), int(run[-1]) + 1))


def _shape(channel: int, offset: Floats) -> Floats:
    """A generalised Gaussian, with which UMBC's studies approximate the measured responses. It lacks their wings."""
    return np.asarray(2.0 ** -(np.abs(2 * offset / _WIDTHS[channel - 1]) ** _RESPONSE_ORDER))


def _read_noise_radiance(data: Path) -> Floats:
    lines = (data / "sounders/L2.I.channel_properties.anc").read_text().splitlines()
    noise_k = np.array([float(line[_NOISE_COLUMNS]) for line in lines if line.strip() and line[0] != "!"])
    return np.asarray(np.abs(noise_k) * planck_slope(_WAVENUMBERS, _NOISE_SCENE_K))


AIRS = Instrument(
    name="airs",
    label="AIRS",
    wavenumbers=_WAVENUMBERS,
    band_first_channels=(1, 1263, 1865),
    bad_channels=_bad_channels(),
    scan=Scan(positions=90, detectors=1, step_deg=1.1, step_s=8 / 3 / 119, orbit_km=705.0),
    platforms={"Aqua": ("aqua", "eosaqua", "eospm1")},
    noise_correlations=(),
    model_file="fast_model_airs.npz",
    blocks=np.split(np.arange(1, len(_WAVENUMBERS) + 1), np.cumsum([each.channel_count for each in _MODULES[:-1]])),
    read_response=lambda _: Response(_REACH_IN_WIDTHS * _WIDTHS, _shape),
    read_noise_radiance=_read_noise_radiance,
)
