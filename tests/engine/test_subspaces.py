import io
import shutil
from dataclasses import replace
from typing import get_args

import netCDF4
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import qr

from obscalc import engine
from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.surface import Surface
from obscalc.engine.jobs.retrieval.set_up import estimator_for
from obscalc.engine.jobs.subspaces.eigenvector_files import read_eigenvectors
from obscalc.engine.jobs.tuning.store import untuned
from obscalc.engine.physics.gases import gases_at
from obscalc.engine.physics.instruments.iasi import IASI
from obscalc.engine.retrieval.basis import Basis
from obscalc.engine.retrieval.errors import MeasurementErrors
from obscalc.engine.retrieval.estimation import Setting
from obscalc.engine.retrieval.measurement import Filtered
from obscalc.engine.retrieval.state import Prior, climatological_covariance
from obscalc.engine.subspaces.channel_choice import TooFewDimensions, select_rows
from obscalc.engine.subspaces.spaces import Band, Projection, Space, Subspaces
from obscalc.errors import ObscalcError
from obscalc.sql import Archive
from support import antarctic, simulation
from support.files import NIGHT

# Band 1, as Hultberg and August list it.
POSTER = {
    *(2, 9, 15, 21, 26, 33, 72, 86, 90, 92, 94, 96, 101, 154, 186, 218, 243, 259, 292, 297, 302, 307, 314, 332, 339),
    *(344, 359, 386, 388, 395, 399, 427, 437, 448, 526, 546, 558, 579, 589, 596, 607, 616, 643, 654, 698, 722, 763),
    *(814, 832, 847, 892, 912, 936, 941, 954, 969, 977, 1004, 1058, 1073, 1109, 1188, 1219, 1242, 1290, 1373, 1436),
    *(1479, 1521, 1539, 1555, 1560, 1586, 1597, 1646, 1675, 1686, 1696, 1706, 1714, 1786, 1791, 1825, 1842, 1857),
    *(1937, 1960, 1963, 1966, 1994),
}


def test_the_selection_finds_the_posters_channels(data):
    [band] = read_eigenvectors(antarctic.eigenvector_files(data), [90], IASI)
    progressive, plain = (band.with_selection(each, []) for each in (True, False))
    assert len(POSTER) == 90
    assert len(POSTER & set(progressive.selected)) >= 80
    assert max(progressive.condition_number, plain.condition_number) < 20
    assert not POSTER & set(band.with_selection(True, sorted(POSTER)).selected)


def test_the_plain_selection_is_qr_with_pivoting():
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(60, 8)))[0]
    assert select_rows(vectors, progressive=False).tolist() == qr(vectors.T, pivoting=True)[2][:8].tolist()
    with pytest.raises(TooFewDimensions, match="fewer than 8"):
        select_rows(vectors, banned=np.arange(60) > 6)


def test_the_four_components_of_spaces_that_share_one_axis():
    def space(axes):
        return Space((Band(np.arange(1, 5), np.full(4, 2.0), np.zeros(4), np.ones(2), np.eye(4)[:, axes]),))

    spaces = Subspaces(space([0, 1]), space([0, 2]), np.zeros(2), np.zeros((2, 2)))
    parts = spaces.components(np.array([1.0, 2, 3, 4]))
    assert np.array([parts[name] for name in ("both", "signal_only", "model_only", "neither")]) == pytest.approx(
        np.diag([1, 2, 3, 4])
    )
    assert spaces.principal_angles_deg()[0] == pytest.approx([0, 90])


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        ("text", "cannot be read"),
        ("Nedr", "not a noise"),
        ("Eigenvectors", "not orthonormal"),
        ("twice", "both of band"),
    ],
)
def test_a_bad_eigenvector_file_is_named(data, tmp_path, damage, said):
    shutil.copyfile(antarctic.eigenvector_files(data)[0], path := tmp_path / "own.h5")
    if damage == "text":
        path.write_text("1 2 3")
    elif damage != "twice":
        with netCDF4.Dataset(path, "w") as file, netCDF4.Dataset(antarctic.eigenvector_files(data)[0]) as real:
            file.FirstChannel = 1
            for name, variable in real.variables.items():
                axes = [file.createDimension(f"{name}{axis}", size) for axis, size in enumerate(variable.shape)]
                file.createVariable(name, "f8", axes)[:] = variable[:] * (1e5 if name == damage else 1)
    with pytest.raises(ObscalcError, match=rf"own\.h5.*{said}"):
        read_eigenvectors([path, path], [90], IASI)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """From the archive's own spectra, which have a feature at one scan position that the model cannot make."""
    archive, random = Archive(tmp_path_factory.mktemp("subspaces") / "archive"), np.random.default_rng(0)
    scenes, position = simulation.matchups(120, random), np.tile([5, 20], 60)
    radiance = shipped_model().radiances(scenes.truths) + simulation.instrument_noise(120, random)
    radiance[position == 20, 1200] += 10 * shipped_ancillary().noise_radiance()[1200]
    scenes.put(archive, radiance, scan_position=position)
    engine.make_subspaces(
        archive, "s", counts=[30, 30], banned_channels=range(1900, 2100), banned_eigenvectors=[(2, 30)]
    )
    return archive, scenes, radiance


@pytest.mark.slow
def test_bans_hold_and_the_residual_shows_the_planted_channel_at_its_scan_position(made):
    archive, *_ = made
    selected = archive.query("FROM subspace_channels WHERE space = 'signal' AND selection_rank IS NOT NULL")
    assert selected.groupby("band").size().tolist() == [30, 29]
    assert not selected["channel"].between(1900, 2099).any()
    residual = archive.query("FROM subspace_residuals WHERE spectra = 'observed' AND channel = 1201")
    assert residual.set_index("scan_position")["mean_over_noise"][[5, 20]].tolist() == pytest.approx([0, 10], abs=0.6)
    assert archive.query("FROM subspace_residuals WHERE spectra = 'calculated'")["scan_position"].nunique() == 30


def test_scores_and_reconstruction_agree_in_sql_and_on_the_command_line_and_remove_noise(made, run):
    archive, scenes, radiance = made
    fov_id = archive.query("FROM footprints ORDER BY time")["fov_id"][0]
    parts, scores = (
        pd.read_csv(io.StringIO(run("decompose", fov_id, "--subspaces", "s", *flags, "--archive", archive.folder)[1]))
        for flags in ((), ("--scores",))
    )
    assert parts[["both", "signal_only", "model_only", "neither"]].sum(axis=1).to_numpy() == pytest.approx(
        radiance[0, :5116], rel=1e-6
    )
    assert archive.query(f"FROM scores_of('s', '{fov_id}')")["score"].to_numpy() == pytest.approx(
        scores["score"], abs=1e-3
    )
    assert archive.query(f"FROM reconstructed_of('s', '{fov_id}')")["radiance"].to_numpy() == pytest.approx(
        parts["reconstructed"], rel=1e-5
    )
    clean, noise = shipped_model().radiance(scenes.truths[0])[:5116], shipped_ancillary().noise_radiance()[:5116]
    assert np.std((parts["reconstructed"] - clean) / noise) < 0.7


def test_the_cost_is_the_same_with_scores_and_reconstructed_radiances_once_the_model_is_projected(made):
    archive, scenes, radiance = made
    spaces, channels = engine.read_subspaces(archive, "s"), np.arange(1, 5117)
    errors = MeasurementErrors.independent(channels, shipped_ancillary().noise_radiance()[:5116], 0.1, IASI)

    def cost(projection):
        measurement = Filtered(shipped_model(), errors, spaces.filter(projection))
        observation = measurement.observe(radiance[0], np.zeros(8461))
        calculated = observation.from_nodes(measurement.nodes.jacobians(scenes.references[0]).radiance)
        return np.sum(observation.weigh(calculated, True).whiten(observation.corrected - calculated) ** 2)

    assert cost("model") == pytest.approx(cost("scores"), rel=1e-9)
    assert cost("none") != pytest.approx(cost("scores"), rel=0.01)


def test_too_few_spectra_point_to_eumetsats_files(made, run):
    status, _, err = run("subspaces", "--name", "more", "--archive", made[0].folder)
    assert (status, "120 whole spectra" in err, "--eigenvectors" in err) == (1, True, True)


@pytest.mark.parametrize("projection", get_args(Projection))
def test_each_projection_finds_the_state_that_made_a_spectrum(made, projection):
    archive, scenes, radiance = made
    tuning = replace(untuned(IASI), prior=Prior(climatological_covariance(shipped_ancillary())))
    truth = scenes.truths[0]
    basis, through = (
        Basis.of(tuning.prior.covariance, (30, 30, 15)),
        engine.read_subspaces(archive, "s").filter(projection),
    )
    estimator = estimator_for(tuning, "noise", basis, True, through)
    climatology = shipped_ancillary().atmosphere(
        scenes.places["latitude"][0], truth.atmosphere.surface_pressure_hpa, gases_at(NIGHT.to_datetime64())
    )
    estimate = estimator.estimate(
        estimator.measurement.observe(radiance[0], np.zeros(8461)),
        Setting(climatology, Surface(truth.emissivity, "sea"), truth.zenith_deg),
    )
    error_k, prior_k = (
        np.std((air.temperature_k - truth.atmosphere.temperature_k)[45:95])
        for air in (estimate.scene.atmosphere, climatology)
    )
    assert error_k < 0.7 * prior_k
