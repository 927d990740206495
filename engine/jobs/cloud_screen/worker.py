"""What a worker does with its share of the footprints to screen."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....errors import UnusableScene
from ....sql import Version
from ....sql.snapshot import Snapshot
from ....sql.writing.parts import PartWriter
from ...forward.ancillary import shipped_ancillary
from ...forward.completion import Sounding, complete
from ...forward.scene import Atmosphere
from ...forward.surface import MOST_LAND_AT_SEA, choose_surface
from ...forward.thinning import shipped_thinning
from ...physics.possible import MOST_CLOUD_WHEN_CLEAR
from ...physics.spectra import warmest_window_k
from ...retrieval.cloud_screen import CloudScreen, Screened, ToScreen
from ...retrieval.estimation import Setting
from ...retrieval.known_skin import KnownSkin
from ..common.reading import Observed, observed_batches, read_soundings
from ..common.surface_and_background import climatologies_at, zenith_deg_of
from .known_skin import NOTHING
from .recipe import CloudScreenRecipe

_COPIED = (
    *("fov_id", "inputs", "expected_skin_k", "expected_skin_sd_k", "spectrum_id", "nwp_profile_id"),
    *("skin_profile_id", "simulated"),
)


class CloudScreenWorker:
    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        recipe = CloudScreenRecipe.to_continue(version)
        self._version = version
        self._most_evidence = recipe.evidence
        self._instrument = recipe.sounder
        self._excluded = recipe.sounder.channels_in(recipe.excluded_channels)
        self._screen = CloudScreen(shipped_thinning(recipe.sounder), shipped_ancillary())

    def __call__(self, scenes: pd.DataFrame, writer: PartWriter) -> None:
        columns = read_soundings(writer.snapshot, scenes["nwp_profile_id"].dropna())
        found: list[dict[str, Any]] = []
        with np.errstate(all="ignore"):  # a wild spectrum gets no fit
            for batch in observed_batches(writer.snapshot, scenes, self._instrument, without=self._excluded):
                found += map(self._row, [observed.row for observed in batch], self._screened(batch, columns))
        rows = scenes[list(_COPIED)].join(pd.DataFrame(found, scenes.index))
        writer.append("cloud_screens", rows.assign(version_id=self._version.id))

    def _screened(self, batch: list[Observed], columns: dict[str, Sounding]) -> list[Screened | None]:
        footprints = {}
        for index, climatology in enumerate(climatologies_at([observed.row for observed in batch])):
            with suppress(UnusableScene):
                column = columns.get(batch[index].row.nwp_profile_id)
                footprints[index] = self._to_screen(batch[index], climatology, column)
        screened = dict(zip(footprints, self._screen.screen(list(footprints.values())), strict=True))
        return [screened.get(index) for index in range(len(batch))]

    def _to_screen(self, observed: Observed, climatology: Atmosphere, column: Sounding | None) -> ToScreen:
        row = observed.row
        zenith_deg = zenith_deg_of(row)
        skin = known_skin_of(row)
        if skin and row.skin_from == "surface air":
            skin = replace(skin, air_k=skin.temperature_k)
        if skin and row.sunlit and row.land_fraction > MOST_LAND_AT_SEA:
            skin = skin.at_least(warmest_window_k(observed.radiance, self._instrument))
        surface_k = skin.temperature_k if skin else warmest_window_k(observed.radiance, self._instrument)
        surface = choose_surface(row.land_fraction, surface_k, zenith_deg, None, shipped_ancillary())
        completed = complete(column, climatology) if column else None
        model_air = completed.atmosphere if completed and completed.fills_the_troposphere else None
        return ToScreen(observed.radiance, Setting(climatology, surface, zenith_deg), skin, model_air)

    def _row(self, row: Any, screened: Screened | None) -> dict[str, Any]:
        """The file can call a footprint cloudy by itself. It calls it clear only if the spectrum does not object."""
        verdict = "unscreened"
        rests_on = None
        numbers = {}
        if screened:
            verdict = "cloudy" if screened.evidence > self._most_evidence else "clear"
            rests_on = row.skin_from
            numbers = {
                "cloud_evidence": screened.evidence,
                "cloud_top_hpa": screened.cloud.top_hpa,
                "effective_cloud_fraction": screened.cloud.fraction,
                "clear_skin_k": screened.clear_skin_k,
            }
        if row.cloud_fraction > MOST_CLOUD_WHEN_CLEAR:
            verdict = "cloudy"
            rests_on = "file"
        elif np.isfinite(row.cloud_fraction) and verdict != "cloudy" and rests_on in (None, NOTHING):
            verdict = "clear"
            rests_on = "file"
        return {"cloud_verdict": verdict, "verdict_rests_on": rests_on} | numbers


def known_skin_of(row: Any) -> KnownSkin | None:
    return KnownSkin(row.expected_skin_k, row.expected_skin_sd_k) if np.isfinite(row.expected_skin_k) else None
