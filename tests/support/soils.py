"""Emissivities to plant under simulated scenes: measured ones, and quartz bands of made-up shapes."""

from dataclasses import replace

import numpy as np

from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.scene import Emissivity
from obscalc.engine.forward.training.emissivity_basis import LIBRARY_WAVENUMBERS, read_library


def emissivities_of(rows):
    """By name, at the library's full resolution."""
    found = {}
    for name, values in zip(rows["name"], rows["emissivity"], strict=True):
        measured = np.isfinite(values)
        found[name] = Emissivity(LIBRARY_WAVENUMBERS[measured], np.minimum(values[measured], 1.0))
    return found


def held_out_soils(data):
    """The soils that had no part in the basis or its prior."""
    return emissivities_of(read_library(data).query("held_out"))


def green_leaves(data):
    return emissivities_of(read_library(data).query("kind == 'vegetation'"))


def snow_and_ice(data):
    library = read_library(data)
    return emissivities_of(library[library["name"].str.match(r"snow\.|ice\.|frost\.")])


def with_dip(emissivity, depth):
    """The same soil in coarser grains: its bands at 950 to 1300 cm⁻¹ reach `depth` under the line between those."""
    ends = np.array([950.0, 1300.0])
    wavenumber = emissivity.wavenumber
    dip = np.interp(wavenumber, ends, emissivity.at(ends)) - emissivity.value
    dip[(wavenumber < ends[0]) | (wavenumber > ends[1])] = 0
    return Emissivity(wavenumber, np.minimum(emissivity.value - dip * (depth / dip.max() - 1), 1.0))


def trough(depth):
    """A flat-bottomed band with corners, as no mineral has."""
    return Emissivity(np.array([1030.0, 1090.0, 1220.0, 1260.0]), 0.97 - depth * np.array([0.0, 1.0, 1.0, 0.0]))


def radiance_over(scene):
    """With each channel's own emissivity. Radiance is linear in it, so two flat surfaces give any other."""
    model = shipped_model()
    flat = (replace(Emissivity.flat(value), specular=scene.emissivity.specular) for value in (1.0, 0.7))
    black, grey = (model.radiance(replace(scene, emissivity=emissivity)) for emissivity in flat)
    return black + (grey - black) * (1 - scene.emissivity.at(model.wavenumber)) / 0.3
