"""Whether radiances can be what their file says that they are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...engine.physics.arrays import Floats, Integers
from ...engine.physics.instruments import Instrument
from ...engine.physics.planck import planck_radiance
from ..records import Apodisation

_COLDEST_SCENE_K, _HOTTEST_SCENE_K = 160.0, 360.0
_NOISE_ALLOWANCE = 0.2  # in radiance; several times the short-wave noise
IMPOSSIBLE = f"outside {_COLDEST_SCENE_K:g} to {_HOTTEST_SCENE_K:g} K in brightness temperature"

# Parts of the interferogram, as shares of the greatest path difference. Hamming's window is 0.09 in the far one.
_NEAR, _FAR = (0.1, 0.5), (0.9, 1.0)
# Far over near is about 0.2 in real apodised spectra, and 1.5 to 1.8 in raw ones. Noise alone gives 0.24 and 2.1.
_MOST_WHEN_APODISED, _LEAST_WHEN_RAW = 0.4, 0.9
_FEATURELESS = 0.01  # in radiance; under any real noise
_SPECTRA_JUDGED = 100


def is_impossible(radiance: NDArray[Any], wavenumber: Floats) -> Any:
    """By spectrum. The other units in use differ by factors of 100 or more, which no scene on Earth can hide."""
    too_low = radiance < planck_radiance(wavenumber, _COLDEST_SCENE_K) - _NOISE_ALLOWANCE
    too_high = radiance > planck_radiance(wavenumber, _HOTTEST_SCENE_K) + _NOISE_ALLOWANCE
    return (too_low | too_high).sum(axis=-1) > 0.2 * np.isfinite(radiance).sum(axis=-1)


def against_apodisation(
    radiance: NDArray[Any], instrument: Instrument, channels: Integers, claimed: Apodisation
) -> str | None:
    """What the spectra show, if it contradicts the claim. The channels rise."""
    seen = apodisation_seen(radiance, instrument, channels)
    if seen in (None, claimed):
        return None
    words = {"none": "unapodised", "hamming": "apodised"}
    return f"its spectra are given as {words[claimed]}, but their interferograms are those of {words[str(seen)]} ones"


def apodisation_seen(radiance: NDArray[Any], instrument: Instrument, channels: Integers) -> Apodisation | None:
    """From the first band, whose CO2 lines fill the interferogram. None unless that is whole and leaves no doubt."""
    # Whoever apodises without guard channels loses the band's first and last.
    inner = instrument.channels[instrument.bands == 1][1:-1]
    columns = np.isin(channels, inner)
    if columns.sum() < len(inner):
        return None
    band = radiance[:: max(len(radiance) // _SPECTRA_JUDGED, 1), columns].astype(float)
    # Differences and a taper keep the band's slope and ends from leaking into the far part.
    steps = np.diff(band[np.isfinite(band).all(axis=1)])
    power = np.abs(np.fft.rfft(steps * np.hanning(steps.shape[1]))) ** 2 / steps.shape[1]
    path = np.linspace(0, 1, power.shape[1])
    near, far = (np.sqrt(power[:, (path >= first) & (path <= last)].mean(axis=1)) for first, last in (_NEAR, _FAR))
    telling = near > _FEATURELESS
    if not telling.any():
        return None
    ratio = np.median(far[telling] / near[telling])
    if ratio < _MOST_WHEN_APODISED:
        return "hamming"
    return "none" if ratio > _LEAST_WHEN_RAW else None
