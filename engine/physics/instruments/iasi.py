"""IASI on Metop, as in EUMETSAT's Level 1C."""

from pathlib import Path

import numpy as np

from ..arrays import Floats
from .definition import Instrument, Response, Scan

_CHANNELS = np.arange(1, 8462)


def _read_response(data: Path) -> Response:
    text = (data / "iasi/instrument/iasi.ils").read_text()
    _, first, step, *response = (float(w) for line in text.splitlines() if line[:1] != "!" for w in line.split())
    offsets = first + step * np.arange(len(response))
    return Response(np.full(len(_CHANNELS), -first), lambda _, offset: np.interp(offset, offsets, response, 0, 0))


def _read_noise_radiance(data: Path) -> Floats:
    import netCDF4

    bands = []
    for band in (1, 2, 3):
        with netCDF4.Dataset(data / f"iasi/instrument/IASI_EV{band}_xx_Mxx.h5") as file:
            bands.append(np.ma.filled(file["Nedr"][...].astype(float), np.nan))
    return np.asarray(np.concatenate(bands) * 1e5)  # from W/(m² sr m⁻¹)


IASI = Instrument(
    name="iasi",
    label="IASI",
    wavenumbers=645.0 + 0.25 * (_CHANNELS - 1),
    band_first_channels=(1, 1998, 5117),
    bands_touch=True,
    scan=Scan(positions=30, detectors=4, step_deg=10 / 3, step_s=8 / 37, orbit_km=819.0),
    platforms={
        "Metop-A": ("metopa", "metop2", "metop02", "m02"),
        "Metop-B": ("metopb", "metop1", "metop01", "m01"),
        "Metop-C": ("metopc", "metop3", "metop03", "m03"),
    },
    # A Gaussian apodisation of 0.5 cm⁻¹ gives 2^(−n²/2) at n channels. Real spectra show 0.66 and not 0.71 between
    # neighbours, so 7 % of the variance is taken as white. Channels further apart share under 0.1 % of their noise.
    noise_correlations=tuple(0.93 * 2.0 ** (-0.5 * apart**2) for apart in (1, 2, 3, 4)),
    model_file="fast_model.npz",
    blocks=np.array_split(_CHANNELS, 42),
    read_response=_read_response,
    read_noise_radiance=_read_noise_radiance,
)
