"""Files of eigenvectors in EUMETSAT's layout, one for each band."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from ....errors import ObscalcError
from ...physics.arrays import Floats
from ...physics.instruments import Instrument
from ...subspaces.spaces import Band
from ..common.netcdf import opened

_TO_RADIANCE = 1e5  # from W/(m² sr m⁻¹)
_VARIABLES = ("Nedr", "Mean", "Eigenvalues", "Eigenvectors")


def read_eigenvectors(paths: Sequence[Path], counts: Sequence[int], instrument: Instrument) -> list[Band]:
    """The leading vectors of the first bands. A file of a band that has no count is passed over."""
    by_band: dict[int, tuple[Path, Band]] = {}
    for path in paths:
        band = _read(path, instrument)
        number = int(instrument.band_of(band.channels)[0])
        if number in by_band:
            raise ObscalcError(f"{by_band[number][0]} and {path} are both of band {number}. Give one.")
        by_band[number] = path, band
    bands = []
    for number, count in enumerate(counts, 1):
        if number not in by_band:
            raise ObscalcError(f"No eigenvector file is of band {number}. Give one for each number in --counts.")
        path, band = by_band[number]
        if count > len(band.variances):
            raise ObscalcError(f"{path}: it has {len(band.variances)} eigenvectors, and --counts asks for {count}.")
        bands.append(band.without(range(count + 1, len(band.variances) + 1)))
    return bands


def _read(path: Path, instrument: Instrument) -> Band:
    try:
        with opened(path) as file:
            lacking = [name for name in _VARIABLES if name not in file.variables]
            if lacking or "FirstChannel" not in file.ncattrs():
                name = lacking[0] if lacking else "FirstChannel"
                raise ObscalcError(
                    f"{path}: it is not a file of {instrument.label} eigenvectors, since it has no {name}."
                )
            if any(math.prod(file[name].shape) > instrument.channel_count**2 for name in _VARIABLES):
                raise ObscalcError(f"{path}: it declares more values than {instrument.label}'s channels can have.")
            noise = _values(file["Nedr"])
            mean = _values(file["Mean"])
            variances = _values(file["Eigenvalues"])
            vectors = _values(file["Eigenvectors"])
            channels = int(np.ravel(file.FirstChannel)[0]) + np.arange(noise.size)
    except (OSError, RuntimeError, ValueError) as error:
        raise ObscalcError(f"{path}: it cannot be read as HDF5 ({getattr(error, 'strerror', error)}).") from None
    whole_bands = np.split(instrument.channels, np.array(instrument.band_first_channels[1:]) - 1)
    if not any(np.array_equal(channels, band) for band in whole_bands):
        raise ObscalcError(f"{path}: its {len(channels)} channels are not one whole band of {instrument.label}.")
    if mean.shape != noise.shape or vectors.shape != (variances.size, len(channels)) or not np.isfinite(mean).all():
        raise ObscalcError(f"{path}: its mean, eigenvalues and eigenvectors do not fit one another.")
    if not ((noise > 1e-9) & (noise < 1e-4)).all():
        raise ObscalcError(f"{path}: Nedr is not a noise in W/(m² sr m⁻¹).")
    if not np.allclose(vectors @ vectors.T, np.eye(len(vectors)), atol=1e-4):
        raise ObscalcError(f"{path}: its eigenvectors are not orthonormal.")
    return Band(channels, noise * _TO_RADIANCE, mean * noise * _TO_RADIANCE, variances, vectors.T)


def _values(variable: "netCDF4.Variable[Any]") -> Floats:
    return np.asarray(np.ma.filled(variable[...].astype(float), np.nan))
