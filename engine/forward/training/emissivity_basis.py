"""Rebuilds the basis of fitted emissivities from measured spectra."""

from pathlib import Path

import numpy as np
import pandas as pd

from ....errors import ObscalcError
from ...physics.arrays import Floats
from ...physics.axes import principal_axes
from ..surface import KNOTS, WINDOW_UNKNOWN_COUNT, EmissivityBasis

LIBRARY = "surface/emissivity.parquet"
LIBRARY_WAVENUMBERS = 645.0 + 2.5 * np.arange(847)
COMPONENT_COUNT = 20

_FOOTPRINT_COUNT = 50_000
# For each kind: its share of the prior, and the least and greatest factor on its reflectance. The library holds single
# leaves, whose reflections a canopy partly traps, and water and ice seen from above, which reflect more at a slant.
_KINDS = {
    "vegetation": (0.20, 0.4, 1.0),
    "nonphotosyntheticvegetation": (0.05, 0.4, 1.0),
    "surface type": (0.15, 1.0, 1.0),
    "soil": (0.30, 0.7, 1.3),
    "sand": (0.08, 0.7, 1.0),
    "water": (0.22, 1.0, 1.7),
}
_SAND = "Barren deserts"
_WINDOW = (780.0, 960.0)  # cm⁻¹
# Smooth freedom for shapes that the library lacks: a little everywhere, and more where minerals have their bands.
_BROAD_SD = 0.003
_BROAD_LENGTH = 60.0  # cm⁻¹
_MINERAL_SD = 0.015
_MINERAL_LENGTH = 20.0
_MINERAL_BAND = ([980.0, 1080.0, 1240.0, 1300.0], [0.0, 1.0, 1.0, 0.0])
# How much an error of emissivity matters at each wavenumber, which decides what the few components are spent on.
# The default channels leave out the ozone band and the short waves, and water vapour hides the ground between.
_IMPORTANCE = (
    [700.0, 760.0, 980.0, 990.0, 1070.0, 1080.0, 1250.0, 1300.0, 1400.0, 1900.0, 2000.0],
    [0.2, 1.0, 1.0, 0.3, 0.3, 1.0, 1.0, 0.1, 0.01, 0.01, 0.02],
)


def read_library(data: Path) -> pd.DataFrame:
    """The measured spectra, with `held_out` set for every third soil by name. Those are kept for tests."""
    try:
        library = pd.read_parquet(data / LIBRARY)
    except OSError as error:
        raise ObscalcError(f"{data} lacks a file that training needs: {error}") from None
    soils = library[library["kind"] == "soil"].sort_values("name")
    return library.assign(held_out=library.index.isin(soils.index[2::3]))


def train_emissivity_basis(data: Path, output: Path) -> EmissivityBasis:
    """Make the basis from the measured spectra in the folder `data`, and write it to the folder `output`."""
    library = read_library(data)
    basis = basis_of(library[~library["held_out"]])
    output.mkdir(parents=True, exist_ok=True)
    basis.save(output)
    return basis


def basis_of(library: pd.DataFrame) -> EmissivityBasis:
    """The mean and leading principal components of footprints that are mixed from the library's spectra."""
    footprints = _mixed_footprints(library)
    covariance = np.cov(footprints, rowvar=False) + _smooth_covariance()
    weight = np.interp(KNOTS, *_IMPORTANCE) * np.sqrt(np.gradient(KNOTS))
    variances, axes = principal_axes(covariance * np.outer(weight, weight), COMPONENT_COUNT)
    components = axes * np.sqrt(variances) / weight[:, None]
    return EmissivityBasis(footprints.mean(axis=0), _window_first(components))


def _window_first(components: Floats) -> Floats:
    """The same covariance, rotated so that only the first components move the window's level and slope."""
    window = (_WINDOW[0] <= KNOTS) & (_WINDOW[1] >= KNOTS)
    offset = KNOTS[window] - KNOTS[window].mean()
    level_and_slope = np.polynomial.polynomial.polyfit(offset, components[window], WINDOW_UNKNOWN_COUNT - 1)
    rotation = np.linalg.qr(level_and_slope.T, mode="complete").Q
    return np.asarray(components @ rotation)


def _mixed_footprints(library: pd.DataFrame) -> Floats:
    """(footprint, knot): reflectances of two surfaces side by side, of which one usually covers most."""
    random = np.random.default_rng(0)
    reflectance = 1 - _at_knots(library)
    kind = library["kind"].where(library["name"] != _SAND, "sand")
    share, least, greatest = np.transpose([_KINDS[each] for each in kind])
    chance = share / kind.map(kind.value_counts()).to_numpy()

    def draw_surfaces() -> Floats:
        rows = random.choice(len(library), _FOOTPRINT_COUNT, p=chance / chance.sum())
        factor = random.uniform(least[rows], greatest[rows])
        return np.asarray(factor[:, None] * reflectance[rows])

    cover = random.beta(0.5, 0.5, (_FOOTPRINT_COUNT, 1))
    return np.asarray(cover * draw_surfaces() + (1 - cover) * draw_surfaces())


def _at_knots(library: pd.DataFrame) -> Floats:
    """(spectrum, knot): the broken lines that fit the spectra best. A spectrum is level beyond its ends."""
    spectra = pd.DataFrame(np.stack(library["emissivity"].tolist()))
    whole = spectra.interpolate(axis="columns", limit_direction="both").to_numpy()
    covered = KNOTS[0] <= LIBRARY_WAVENUMBERS
    by_knot = np.array([np.interp(LIBRARY_WAVENUMBERS[covered], KNOTS, unit) for unit in np.eye(len(KNOTS))])
    return np.asarray(np.linalg.lstsq(by_knot.T, whole[:, covered].T)[0].T)


def _smooth_covariance() -> Floats:
    apart = KNOTS[:, None] - KNOTS
    broad = _BROAD_SD**2 * np.exp(-0.5 * (apart / _BROAD_LENGTH) ** 2)
    mineral_sd = _MINERAL_SD * np.interp(KNOTS, *_MINERAL_BAND)
    mineral = np.outer(mineral_sd, mineral_sd) * np.exp(-0.5 * (apart / _MINERAL_LENGTH) ** 2)
    return np.asarray(broad + mineral)
