"""From a tuning and a row of the archive to what either method of retrieval is given."""

from typing import Any

import numpy as np

from ....errors import ObscalcError, UnusableScene
from ....sql import settings
from ...forward.ancillary import shipped_ancillary
from ...forward.model import shipped_model
from ...forward.scene import Atmosphere, Emissivity
from ...forward.surface import choose_surface
from ...forward.thinning import shipped_thinning
from ...physics.arrays import Floats
from ...physics.instruments import Instrument
from ...physics.spectra import warmest_window_k
from ...physics.vertical import LEVEL_COUNT
from ...retrieval.basis import Basis
from ...retrieval.estimation import Estimator, Setting
from ...retrieval.measurement import FEWEST_CHANNELS, Channels, Filter, Filtered, Measurement, quickest
from ...retrieval.regressor import Regressor
from ...retrieval.solver import NEAR_ENOUGH, THERE
from ...tuning.bias import Biases
from ..common.reading import Observed
from ..common.scenes import group_of
from ..common.surface_and_background import climatology_at, zenith_deg_of
from ..regression.store import Trained
from ..tuning.store import Tuning

# χ² for each measurement. Noise alone leaves out the model's errors, and the allowance for those is a generous one.
_POOR_FIT = 2.0
_POOR_FIT_BY_ERRORS = {"noise": 4.0, "model": 1.0}


def basis_for(tuning: Tuning, choice: settings.Retrieval) -> Basis:
    temperature, humidity, ozone = choice.components if choice.state == "components" else (LEVEL_COUNT,) * 3
    return Basis.of(tuning.prior.covariance, (temperature, humidity, ozone * bool(choice.ozone)))


def estimator_for(
    tuning: Tuning, errors: str, basis: Basis, limits: bool, through: Filter | None = None, *, plain: bool = False
) -> Estimator:
    """`plain` fits each channel itself with all the model's nodes, which is slower and gives nearly the same."""
    # Nothing in the noise alone allows for what the thinned model adds.
    plain = plain or tuning.structured_errors(errors, tuning.channels(basis.has_ozone)).is_noise_alone
    measurement: Measurement
    model = shipped_model(tuning.instrument)
    thinning = None if plain else shipped_thinning(tuning.instrument)
    if through is None:
        channels = tuning.channels(basis.has_ozone)
        if len(channels) < FEWEST_CHANNELS:
            raise ObscalcError(f"The tuning uses {len(channels)} channels, and a retrieval takes {FEWEST_CHANNELS}.")
        own_errors = tuning.errors(errors, channels)
        measurement = quickest(model, thinning, own_errors) if thinning else Channels(model, own_errors)
    else:
        lacking = np.setdiff1d(through.channels, tuning.known)
        if len(lacking):
            raise ObscalcError(
                f"The subspaces need every one of their channels, and the tuning lacks {len(lacking):,}."
            )
        structured = tuning.structured_errors(errors, through.channels)
        if not thinning or not thinning.covers(through.channels) or not structured.noise_radiance.all():
            measurement = Filtered(model, structured, through)
        else:
            measurement = Filtered.thinned(thinning, structured, through)
    poor_fit = _POOR_FIT_BY_ERRORS.get(errors, _POOR_FIT)
    return Estimator(
        measurement, tuning.prior, basis, limited=limits, poor_fit=poor_fit, there=THERE if plain else NEAR_ENOUGH
    )


def bias_k_of(biases: Biases, row: Any) -> Floats:
    bias_k = biases.of(group_of(row))
    if bias_k is None:
        raise UnusableScene(f"the tuning has no usable channels for {row.platform}")
    return bias_k


def setting_of(observed: Observed, instrument: Instrument, land_emissivity: Emissivity | None) -> Setting:
    """Of a clear scene, whose window stands for its skin temperature."""
    window_k = warmest_window_k(observed.radiance, instrument)
    return setting_at(observed.row, climatology_at(observed.row), land_emissivity, window_k)


def setting_at(row: Any, climatology: Atmosphere, land_emissivity: Emissivity | None, skin_k: float) -> Setting:
    """The skin temperature tells sea from ice."""
    zenith_deg = zenith_deg_of(row)
    surface = choose_surface(row.land_fraction, skin_k, zenith_deg, land_emissivity, shipped_ancillary())
    return Setting(climatology, surface, zenith_deg)


def regressor_for(trained: Trained, tuning: Tuning) -> Regressor:
    errors = tuning.structured_errors(tuning.own_errors, trained.regression.channels)
    return Regressor(trained.regression, trained.usual_misfit, errors, tuning.prior)


def first_guess(regressor: Regressor | None, radiance: Floats, bias_k: Floats, setting: Setting) -> Floats | None:
    if regressor is None:
        return None
    return regressor.first_guess(radiance, bias_k, setting.climatology, setting.zenith_deg)
