"""`obscalc subspaces`."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from ....errors import ObscalcError
from ....progress import Progress, silent, tracked
from ....sql import Archive, ArchiveLike, Version, settings
from ....sql.columns import list_column
from ....sql.snapshot import Snapshot
from ....sql.versions import checksum, digest
from ....sql.writing.transaction import Transaction
from ...forward.ancillary import shipped_ancillary
from ...forward.model import shipped_model, shipped_revision
from ...physics.arrays import Floats
from ...physics.axes import principal_axes
from ...physics.instrument import CHANNELS, SCAN_POSITIONS, band_of, zenith_at_scan_position_deg
from ...physics.moments import Moments, Scatter
from ...retrieval.sampling import draw_scenes, spectra_of
from ...retrieval.state import Prior, climatological_covariance
from ...subspaces.channel_choice import TooFewDimensions
from ...subspaces.spaces import Band, Space, Subspaces
from ..common.frames import evenly
from ..common.reading import observed_batches
from ..common.scenes import group_of
from ..common.upgrades import record_upgrade, successor_of
from .eigenvector_files import read_eigenvectors
from .recipe import SubspacesRecipe
from .store import is_of_simulated_spectra, stored_subspaces, write_subspaces

_SIMULATED_SCENES = 3000
_SCENES_AT_EACH_ANGLE = 100
_WHOLE_SPECTRA = """
SELECT f.* FROM footprints f JOIN stored.spectra s USING (spectrum_id) JOIN stored.channel_sets USING (channel_set_id)
WHERE s.bad_bands & $bands = 0 AND channel_set_id IN (
    SELECT channel_set_id FROM stored.channel_sets WHERE channels[$last] = $last
) ORDER BY f.fov_id
"""
_BANDS = """
SELECT space, band, count(*) AS vectors, any_value(condition_number) AS condition_number,
       count(*) FILTER (principal_angle_deg < 10) AS shared_directions, bool_or(simulated) AS simulated
FROM stored.subspace_components WHERE version_id = $id GROUP BY ALL ORDER BY space DESC, band
"""

_ByPosition = dict[int | None, Moments]


@dataclass(frozen=True)
class SubspacesSummary:
    name: str
    version: Version
    spectra: int  # of the archive, that were read
    bands: pd.DataFrame  # `shared_directions` are those within 10° of the other space
    simulated: bool


def make_subspaces(
    archive: ArchiveLike,
    name: str,
    *,
    eigenvectors: Sequence[str | os.PathLike[str]] = (),
    counts: Sequence[int] | None = None,
    selection: str | None = None,
    banned_channels: Sequence[int] | None = None,
    banned_eigenvectors: Sequence[tuple[int, int]] | None = None,
    progress: Progress = silent,
) -> SubspacesSummary:
    """Make the signal space and the model space, select their channels, and measure what each leaves of the other.

    The signal space is from EUMETSAT's `eigenvectors` files, or else from the archive's spectra.
    """
    archive = Archive(archive)
    files = [Path(path) for path in eigenvectors]
    choice = archive.settings.subspaces.overridden(
        counts=counts, selection=selection, banned_channels=banned_channels, banned_eigenvectors=banned_eigenvectors
    )
    for band, number in choice.banned_eigenvectors:
        if band > len(choice.counts) or number > choice.counts[band - 1]:
            raise ObscalcError(f"Band {band} has no eigenvector {number} to ban.")
    given = read_eigenvectors(files, choice.counts) if files else None
    with archive.write("subspaces", progress) as transaction:
        spectra = _spectra_to_read(transaction, choice)
        recipe = SubspacesRecipe(**choice.model_dump(), files=sorted(map(checksum, files)), model=shipped_revision())
        version = recipe.version(digest(spectra["spectrum_id"].tolist()))
        if transaction.find("subspaces", version.id) is None:
            _make(transaction, version, spectra, given, progress)
        transaction.name(version, name)
        transaction.report(len(spectra), 0)
        bands = transaction.frame(_BANDS, id=version.id)
    return SubspacesSummary(
        name, version, len(spectra), bands.drop(columns="simulated"), bool(bands["simulated"].any())
    )


def _spectra_to_read(snapshot: Snapshot, choice: settings.Subspaces) -> pd.DataFrame:
    last_channel = int(CHANNELS[band_of(CHANNELS) <= len(choice.counts)][-1])
    whole = snapshot.frame(_WHOLE_SPECTRA, bands=2 ** len(choice.counts) - 1, last=last_channel)
    return evenly(whole, choice.most_spectra)


def upgraded_subspaces(transaction: Transaction, version: Version, progress: Progress) -> Version:
    """Itself, or if it is of another forward model, its own signal space beside this model's space."""
    version = successor_of(transaction, version)
    if not SubspacesRecipe.is_outdated(version):
        return version
    recipe = SubspacesRecipe.of(version).model_copy(update={"model": shipped_revision()})
    new = recipe.version(version.inputs)
    if transaction.find("subspaces", new.id) is None:
        signal = stored_subspaces(transaction, version).signal
        simulated = is_of_simulated_spectra(transaction, version.id)
        _with_model_space(transaction, new, _spectra_to_read(transaction, recipe), signal.bands, simulated, progress)
    return record_upgrade(transaction, version, new)


def _observed(
    snapshot: Snapshot, spectra: pd.DataFrame, band_count: int, task: str, progress: Progress
) -> Iterator[tuple[int | None, Floats]]:
    """The scan position and the radiance of each that has every channel of the first bands."""
    channels = CHANNELS[band_of(CHANNELS) <= band_count]
    for each in tracked(chain.from_iterable(observed_batches(snapshot, spectra)), task, len(spectra), progress):
        radiance = each.radiance[channels - 1]
        if np.isfinite(radiance).all():
            yield group_of(each.row).scan_position, radiance


def _make(
    transaction: Transaction,
    version: Version,
    spectra: pd.DataFrame,
    given: list[Band] | None,
    progress: Progress,
) -> None:
    recipe = SubspacesRecipe.of(version)
    whole_bands = given or _of_observations(
        _observed(transaction, spectra, len(recipe.counts), "Signal space", progress), recipe.counts
    )
    bands = [
        band.without([vector for own_band, vector in recipe.banned_eigenvectors if own_band == number])
        for number, band in enumerate(whole_bands, 1)
    ]
    if not all(len(band.variances) for band in bands):
        raise ObscalcError("Every eigenvector of a band is banned.")
    simulated = given is None and bool(spectra["simulated"].any())
    _with_model_space(transaction, version, spectra, bands, simulated, progress)


def _with_model_space(
    transaction: Transaction,
    version: Version,
    spectra: pd.DataFrame,
    bands: Sequence[Band],
    signal_is_simulated: bool,
    progress: Progress,
) -> None:
    """Stores the signal space of these bands, the model space, and what each leaves of the other."""
    choice = SubspacesRecipe.of(version)
    channels = CHANNELS[band_of(CHANNELS) <= len(choice.counts)]
    progress("Model space", 0, 1)
    ancillary = shipped_ancillary()
    model = shipped_model().only(channels)
    drawn = draw_scenes(
        Prior(climatological_covariance(ancillary)), ancillary, _SIMULATED_SCENES, np.random.default_rng(0)
    )
    calculated = spectra_of(model, [each.scene for each in drawn])
    of_model = [
        band.spanning(calculated[:, band.channels - 1], count) for band, count in zip(bands, choice.counts, strict=True)
    ]
    progressive = choice.selection == "progressive"
    try:
        signal = Space(tuple(band.with_selection(progressive, choice.banned_channels) for band in bands))
        model_space = Space(tuple(band.with_selection(progressive, choice.banned_channels) for band in of_model))
    except TooFewDimensions as error:
        raise ObscalcError(f"No selection is possible: {error}.") from None
    write_subspaces(transaction, version, Subspaces.of(signal, model_space, calculated), signal_is_simulated)

    # The same air at every angle, so that only the angle differs.
    of_simulated: _ByPosition = defaultdict(lambda: Moments(len(channels)))
    for position in range(1, SCAN_POSITIONS // 2 + 1):
        zenith_deg = float(zenith_at_scan_position_deg(np.array(position)))
        scenes = [
            replace(
                scene,
                zenith_deg=zenith_deg,
                emissivity=ancillary.sea_emissivity(zenith_deg) if scene.emissivity.specular else scene.emissivity,
            )
            for scene in (each.scene for each in drawn[:_SCENES_AT_EACH_ANGLE])
        ]
        radiances = spectra_of(model, scenes)
        for residual in radiances - signal.reconstructed(radiances):
            of_simulated[position].add(residual)
        of_simulated[SCAN_POSITIONS + 1 - position] = of_simulated[position]
    for residual in calculated - signal.reconstructed(calculated):
        of_simulated[None].add(residual)
    _write_residuals(transaction, version, "calculated", of_simulated, signal, True)
    progress("Model space", 1, 1)
    of_observed: _ByPosition = defaultdict(lambda: Moments(len(channels)))
    for scan_position, radiance in _observed(transaction, spectra, len(choice.counts), "Residuals", progress):
        residual = radiance - model_space.reconstructed(radiance)
        for key in {scan_position, None}:
            of_observed[key].add(residual)
    _write_residuals(transaction, version, "observed", of_observed, signal, bool(spectra["simulated"].any()))


def _of_observations(observed: Iterator[tuple[int | None, Floats]], counts: Sequence[int]) -> list[Band]:
    noise = shipped_ancillary().noise_radiance()
    channels = [CHANNELS[band_of(CHANNELS) == number] for number in range(1, len(counts) + 1)]
    sums = [(own, Moments(len(own)), Scatter(len(own))) for own in channels]
    for _, radiance in observed:
        for own, moments, scatter in sums:
            scatter.add(moments.add(radiance[own - 1]) / noise[own - 1])
    count = sums[0][1].count[0]
    if count <= max(counts):
        raise ObscalcError(
            f"The archive has {count} whole spectra, too few for {max(counts)} eigenvectors. "
            "Give EUMETSAT's with --eigenvectors, or smaller --counts."
        )
    return [
        Band(own, noise[own - 1], moments.mean, *principal_axes(scatter.mean(), wanted))
        for (own, moments, scatter), wanted in zip(sums, counts, strict=True)
    ]


def _write_residuals(
    transaction: Transaction,
    version: Version,
    spectra: str,
    sums: Mapping[int | None, Moments],
    signal: Space,
    simulated: bool,
) -> None:
    if sums:
        lists = {
            name: list_column([getattr(each, name) / signal.whole.noise_radiance for each in sums.values()])
            for name in ("mean", "sd")
        }
        about = {"version_id": version.id, "spectra": spectra, "simulated": simulated}
        transaction.append(
            "subspace_residuals",
            {"scan_position": list(sums), "n": [each.count[0] for each in sums.values()]} | lists | about,
        )
