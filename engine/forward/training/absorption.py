"""Line-by-line absorption of each gas: lines, continua and cross-sections, in cm² per molecule."""

import numpy as np
import pandas as pd

from ...physics.arrays import Floats
from ...physics.planck import C2
from ..layers import LAYERS_HPA, Layers
from ..table import GROUPS, MOIST_WATER_FRACTION, fit_parabolas, tabulated_temperatures_k
from .lineshapes import CUT_OFF, Lines, sum_lines
from .sources import Spectroscopy

_ATMOSPHERE_HPA = 1013.25
_HITRAN_K = 296.0
_LOSCHMIDT = 2.68675e19
_DOPPLER = 4.30140e-7  # √(2R/c²) with the molar mass in g
_N2, _O2 = 0.7808, 0.2095

# Large columns of each gas, in molecules per cm². They only decide which lines are too weak to matter.
_COLUMN = {"H2O": 2e23, "CO2": 1e22, "O3": 1e19, "N2O": 7e18, "CH4": 4e19, "CO": 4e18}
_COLUMN |= {"O2": 4.5e24, "N2": 1.7e25, "OCS": 1e16}
_WEAKEST_EQUIVALENT_WIDTH = 1e-6  # cm⁻¹, or 0.0001 K in a channel

# Gases held at a typical amount for the Metop years. The first four fade above the tropopause.
_TROPOSPHERIC_FRACTION = {"OCS": 500e-12, "CFC11": 235e-12, "CFC12": 515e-12, "CCl4": 82e-12}
_FADE_HPA, _FADE = (1, 10, 30, 70, 150), (0, 0.03, 0.3, 0.75, 1)
_HNO3_HPA, _HNO3_PPB = (1, 3, 10, 25, 50, 100, 200, 400, 1000), (0.05, 0.8, 4.5, 7, 5.5, 2, 0.5, 0.12, 0.05)


def _radiation_term(wavenumber: Floats, temperature_k: float) -> Floats:
    return wavenumber * np.tanh(C2 * wavenumber / (2 * temperature_k))


class _LineList:
    """The lines of one gas that reach a stretch of the spectrum."""

    def __init__(self, gas: str, spectroscopy: Spectroscopy, wavenumber: Floats) -> None:
        lines = spectroscopy.lines[gas]
        near = lines["wavenumber"].between(wavenumber[0] - CUT_OFF, wavenumber[-1] + CUT_OFF)
        strong = lines["intensity"] * _COLUMN[gas] > _WEAKEST_EQUIVALENT_WIDTH
        if "mixing_band" in lines:  # the sum rule needs a band's lines together
            near |= lines["mixing_band"].isin(set(lines["mixing_band"][near]) - {0})
        self._curvature = float(gas == "CO2")
        self._line = {str(name): column.to_numpy(float) for name, column in lines[near & strong].items()}
        sums = spectroscopy.partition_sums[lines["molecule"].iloc[0]]
        self._sum_temperature_k, self._sums = sums.index.to_numpy(float), sums.to_numpy(float).T
        self._isotopologue = pd.Index(sums.columns).get_indexer(pd.Index(self._line["isotopologue"]))

    def cross_section(self, wavenumber: Floats, pressure_hpa: float, t: float, own_fraction: float) -> Floats:
        line, atmospheres = self._line, pressure_hpa / _ATMOSPHERE_HPA
        if not len(self._isotopologue):
            return np.zeros(len(wavenumber))
        centre = line["wavenumber"]
        sums = np.array([np.interp([_HITRAN_K, t], self._sum_temperature_k, row) for row in self._sums])
        strength = line["intensity"] * (sums[:, 0] / sums[:, 1])[self._isotopologue]
        strength *= np.exp(-C2 * line["lower_energy"] * (1 / t - 1 / _HITRAN_K))
        strength *= np.expm1(-C2 * centre / t) / np.expm1(-C2 * centre / _HITRAN_K)
        broadening = line["gamma_air"] + own_fraction * (line["gamma_self"] - line["gamma_air"])
        lines = Lines(
            centre=centre + line["delta_air"] * atmospheres,
            strength=strength / _radiation_term(centre, t),
            lorentz_width=broadening * atmospheres * (_HITRAN_K / t) ** line["n_air"],
            doppler_width=_DOPPLER * centre * np.sqrt(t / line["molar_mass_g_mol"]),
            mixing=atmospheres * self._mixing_per_atmosphere(strength, t),
            pedestal_curvature=self._curvature,
        )
        return sum_lines(wavenumber, lines) * _radiation_term(wavenumber, t)

    def _mixing_per_atmosphere(self, strength: Floats, t: float) -> Floats:
        if "mixing_band" not in self._line:
            return np.zeros(len(strength))
        band = self._line["mixing_band"].astype(int)
        mixing = self._line["Y296"] * (1 - self._line["BY"] * np.log(_HITRAN_K / t))
        # Mixing moves absorption within a band and adds none.
        return np.asarray(mixing - np.bincount(band, strength * mixing)[band] / np.bincount(band, strength)[band])


class Absorption:
    """Absorption on one evenly spaced stretch of wavenumbers."""

    def __init__(self, spectroscopy: Spectroscopy, wavenumber: Floats) -> None:
        self.wavenumber = wavenumber
        self._lists = {gas: _LineList(gas, spectroscopy, wavenumber) for gas in spectroscopy.lines}
        self._water, self._co2 = map(self._on_grid, (spectroscopy.water_continuum, spectroscopy.co2_continuum))
        self._n2, self._o2 = map(self._on_grid, (spectroscopy.n2_continuum, spectroscopy.o2_continuum))
        self._measured = [
            (gas, {t: self._on_grid(at_t[["wavenumber", "cross_section"]]) for t, at_t in band.groupby("temperature")})
            for gas, table in spectroscopy.cross_sections.items()
            for _, band in table.groupby("band")
            if band["wavenumber"].between(wavenumber[0], wavenumber[-1]).any()
        ]

    def _on_grid(self, table: pd.DataFrame) -> dict[str, Floats]:
        return {str(name): np.interp(self.wavenumber, table["wavenumber"], table[name], 0, 0) for name in table}

    def optical_depth(self, layers: Layers) -> Floats:
        """Vertical optical depth (layer, wavenumber), computed at each layer's own state, with no table."""
        amounts = np.array([layers.o3, layers.co2, layers.n2o, layers.ch4, layers.co, layers.dry_air]).T
        states = zip(layers.pressure_hpa, layers.temperature_k, layers.water_fraction, strict=True)
        return np.array(
            [
                layers.h2o[layer] * (self._water_vapour(p, t, fraction) + self._self_continuum(p, t, fraction))
                + amounts[layer] @ self._dry_gases(p, t)
                for layer, (p, t, fraction) in enumerate(states)
            ]
        )

    def table(self) -> Floats:
        """Coefficients (layer, group, 3, wavenumber), as `forward.table` reads them."""
        table = np.empty((len(LAYERS_HPA), len(GROUPS), 3, len(self.wavenumber)), np.float32)
        for layer, (p, temperatures_k) in enumerate(zip(LAYERS_HPA, tabulated_temperatures_k().T, strict=True)):
            moist = MOIST_WATER_FRACTION[layer]
            by_temperature = [
                [
                    self._water_vapour(p, t, 0),
                    self._water_vapour(p, t, moist),
                    self._self_continuum(p, t, moist),
                    *self._dry_gases(p, t),
                ]
                for t in temperatures_k
            ]
            table[layer] = fit_parabolas(np.array(by_temperature)).swapaxes(0, 1)
        return table

    def _lines(self, gas: str, p: float, t: float, own_fraction: float = 0.0) -> Floats:
        return self._lists[gas].cross_section(self.wavenumber, p, t, own_fraction)

    def _continuum_factor(self, p: float, t: float) -> Floats:
        return (p / 1013) * (296 / t) * _radiation_term(self.wavenumber, t)

    def _collision_factor(self, p: float, t: float) -> Floats:
        return (p / 1013) * (273 / t) / _LOSCHMIDT * np.tanh(C2 * self.wavenumber / (2 * t))

    def _n2_collisions(self, p: float, t: float) -> Floats:
        warm, cold = self._n2["k_272"], self._n2["k_228"]
        ratio = np.divide(cold, warm, out=np.ones(len(warm)), where=(warm > 0) & (cold > 0))
        return _N2 * self._collision_factor(p, t) * warm * ratio ** ((1 / t - 1 / 272) / (1 / 228 - 1 / 272))

    def _self_continuum(self, p: float, t: float, fraction: float) -> Floats:
        coefficient = self._water["self_absco_ref"] * (296 / t) ** self._water["self_texp"]
        return np.asarray(self._continuum_factor(p, t) * fraction * coefficient)

    def _water_vapour(self, p: float, t: float, fraction: float) -> Floats:
        """All but the self continuum."""
        # Of MT_CKD's two foreign continua, this one agrees with measured radiances from 780 to 1250 cm⁻¹. The other
        # has had aerosol's presumed share taken out (Mlawer et al. 2024), and this model has no aerosol to put it back.
        continuum = self._continuum_factor(p, t) * (1 - fraction) * self._water["for_closure_absco_ref"]
        # What N2 absorbs in collisions with water goes with the amount of water.
        nitrogen = self._n2_collisions(p, t) * (1 - fraction) * 9 / 7 * self._n2["h2o_efficiency"]
        return np.asarray(np.maximum(self._lines("H2O", p, t, fraction) + continuum + nitrogen, 0))

    def _dry_gases(self, p: float, t: float) -> Floats:
        """The groups after water. The last, the fixed gases, is per molecule of dry air."""
        co2_continuum = 1e-20 * self._co2["coefficient"] * self._co2["xfac"] * (t / 246) ** self._co2["t_exponent"]
        co2 = self._lines("CO2", p, t) + self._continuum_factor(p, t) * co2_continuum
        o3, n2o, ch4, co = (self._lines(gas, p, t) for gas in ("O3", "N2O", "CH4", "CO"))
        return np.asarray(np.maximum([o3, co2, n2o, ch4, co, self._fixed_gases(p, t)], 0))

    def _fixed_gases(self, p: float, t: float) -> Floats:
        fade = float(np.interp(np.log(p), np.log(_FADE_HPA), _FADE))
        fraction = {gas: fade * at_ground for gas, at_ground in _TROPOSPHERIC_FRACTION.items()}
        fraction["HNO3"] = 1e-9 * float(np.interp(np.log(p), np.log(_HNO3_HPA), _HNO3_PPB))
        total = _N2 * self._lines("N2", p, t, _N2) + _O2 * self._lines("O2", p, t, _O2)
        total += fraction["OCS"] * self._lines("OCS", p, t)
        total += self._n2_collisions(p, t) * (_N2 + _O2 * (1.294 - 0.4545 * t / 296))
        o2 = self._o2["k_296"] * np.exp(self._o2["t_coefficient"] * (1 / 296 - 1 / t))
        total += _O2 * self._collision_factor(p, t) * o2
        for gas, by_temperature in self._measured:
            measured_k = np.array(list(by_temperature), float)
            for unit, spectrum in zip(np.eye(len(measured_k)), by_temperature.values(), strict=True):
                total += fraction[gas] * np.interp(t, measured_k, unit) * spectrum["cross_section"]
        return np.asarray(total)
