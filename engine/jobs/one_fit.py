"""What is not stored of a retrieval, worked out again for one scene."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import ObscalcError
from ...sql import Archive, ArchiveLike, Version, settings
from ...sql.snapshot import Snapshot
from ..forward.ancillary import shipped_ancillary
from ..forward.completion import complete
from ..forward.model import shipped_model
from ..forward.scene import Emissivity, Scene
from ..forward.surface import KNOTS
from ..physics.humidity import relative_humidity_pct
from ..physics.instrument import CHANNELS, WAVENUMBERS
from ..physics.vertical import levels_down_to
from ..retrieval.errors import radiance_per_k
from ..retrieval.state import above_ground, air_and_skin
from ..tuning.bias import Biases
from ..tuning.departures import obs_minus_calc_k
from .inputs import Observed, observed_batches, read_soundings
from .retrievers import Regressor, bias_k_of, first_guess, setting_of
from .stored_regression import read_regression
from .stored_tuning import Tuning, tuning_to_retrieve_with
from .surroundings import land_emissivity

_SCENE = """
SELECT f.* REPLACE (r.spectrum_id AS spectrum_id, p.land_fraction AS land_fraction), r.version_id, surface_pressure_hpa,
       skin_temperature_k, emissivity, started_from
FROM (FROM stored.retrievals WHERE fov_id >= $day AND profile_id = $id) r
JOIN (FROM stored.profiles WHERE profile_id = $id) p USING (profile_id)
JOIN (FROM footprints WHERE fov_id >= $day) f ON f.fov_id = r.fov_id
"""


def _inputs(snapshot: Snapshot, profile_id: str) -> tuple[Observed, Version, Tuning, Any]:
    day = pd.to_datetime(profile_id[:8], errors="coerce") - pd.Timedelta(days=1)
    if pd.isna(day) or (scene := snapshot.frame(_SCENE, id=profile_id, day=f"{day:%Y%m%d}")).empty:
        raise ObscalcError(f"The archive has no retrieved profile '{profile_id}'. The view retrievals lists them.")
    [[observed]] = observed_batches(snapshot, scene)
    version = snapshot.require("retrieval", observed.row.version_id)
    tuning = tuning_to_retrieve_with(snapshot, version.settings["tuning"])
    return (
        observed,
        version,
        tuning,
        bias_k_of(tuning.biases if version.settings["bias_correction"] else Biases.none(), observed.row),
    )


def read_first_guess(archive: ArchiveLike, profile_id: str) -> pd.DataFrame:
    """The profile from which optimal estimation started. It has no rows for a regression."""
    with Archive(archive).snapshot() as snapshot:
        observed, version, tuning, bias_k = _inputs(snapshot, profile_id)
        setting = setting_of(observed, None)
        state = tuning.prior.mean_at(setting.climatology)
        if version.settings["method"] == "eof":
            return pd.DataFrame()
        if observed.row.started_from == "eof":
            trained = read_regression(snapshot, snapshot.require("regression", version.settings["regression"]))
            state = np.asarray(first_guess(Regressor(trained, tuning), observed.radiance, bias_k, setting))
    air, levels = air_and_skin(state, setting.climatology)[0], above_ground(observed.row.surface_pressure_hpa)
    columns = {"pressure_hpa": levels_down_to(air.surface_pressure_hpa), "temperature_k": air.temperature_k}
    columns["relative_humidity_pct"] = relative_humidity_pct(
        air.specific_humidity, air.temperature_k, columns["pressure_hpa"]
    )
    return pd.DataFrame({name: values[levels] for name, values in columns.items()})


def read_residual(archive: ArchiveLike, profile_id: str) -> pd.DataFrame:
    """The bias-corrected spectrum less that of the retrieved profile, in K; missing in unused channels."""
    with Archive(archive).snapshot() as snapshot:
        observed, version, tuning, bias_k = _inputs(snapshot, profile_id)
        sounding, row = read_soundings(snapshot, [profile_id])[profile_id], observed.row
    setting = setting_of(observed, land_emissivity(settings.Surface(**version.settings["surface"])))
    background = air_and_skin(tuning.prior.mean_at(setting.climatology), setting.climatology)[0]
    emissivity = (
        Emissivity(KNOTS, row.emissivity) if isinstance(row.emissivity, np.ndarray) else setting.surface.emissivity
    )
    calculated = shipped_model().radiance(
        Scene(complete(sounding, background).atmosphere, row.skin_temperature_k, emissivity, setting.zenith_deg)
    )
    noise = shipped_ancillary().noise_radiance()
    used = np.isin(CHANNELS, tuning.channels(bool(np.isfinite(sounding.ozone_ppmv).any())))
    columns = {
        "residual_k": obs_minus_calc_k(WAVENUMBERS, observed.radiance, calculated, noise) - bias_k,
        "noise_k": noise / radiance_per_k(CHANNELS, calculated),
    }
    table = pd.DataFrame(
        {"channel": CHANNELS, "wavenumber": WAVENUMBERS}
        | {name: np.where(used, each, np.nan) for name, each in columns.items()}
    )
    return table[: np.flatnonzero(used)[-1] + 1]
