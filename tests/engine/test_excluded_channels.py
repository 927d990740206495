"""Whatever an excluded channel holds, no retrieval answers to it."""

import numpy as np
import pytest

from obscalc import engine
from obscalc.engine.physics.instrument import CHANNELS
from obscalc.sql import Archive
from support import antarctic, simulation
from support.files import put, sea_scene, spectra_of

pytestmark = pytest.mark.slow

EXCLUDED = [(301, 341), (1001, 1061), (1421, 1661)]  # in CO2's band, the window and ozone's band


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """One spectrum twice, the second 3 K too warm in the channels that are excluded after the tuning."""
    archive = Archive(tmp_path_factory.mktemp("twins") / "archive")
    simulation.realistic(archive, 12)
    engine.tune(archive, "nwp", "t")
    table = spectra_of(sea_scene(), latitude=[10.5, 10.5], longitude=[-30.0, -30.001])
    broken = np.any([(first <= CHANNELS) & (last >= CHANNELS) for first, last in EXCLUDED], axis=0)
    sound = simulation.plus_k(table["radiance"][0], simulation.BIAS_K)
    put(archive, table.assign(radiance=[sound, simulation.plus_k(sound, 3.0 * broken)]))
    for channels in EXCLUDED:
        engine.exclude(archive, "broken", channels=channels)
    return archive


def assert_twins_agree(archive, name):
    pair = archive.query(
        "FROM retrievals JOIN profiles USING (profile_id, source) WHERE source = ? AND longitude < -29", [name]
    )
    sound, broken = (engine.read_retrieval(archive, each) for each in pair["profile_id"])
    assert broken.quality == sound.quality == "good"
    assert broken.temperature_k == pytest.approx(sound.temperature_k, abs=0.01)


@pytest.mark.parametrize(
    ("tuning", "choice"),
    [("t", {}), ("t", {"method": "eof"}), ("t", {"ozone": True}), (None, {"first_guess": "prior"})],
)
def test_on_channels(twins, tuning, choice):
    engine.retrieve(twins, tuning, "r", **choice)
    assert_twins_agree(twins, "r")


@pytest.mark.parametrize("projection", ["model", "measurements", "stop-gap"])
def test_on_reconstructed_radiances(twins, data, projection):
    engine.make_subspaces(twins, "s", eigenvectors=antarctic.eigenvector_files(data))
    engine.retrieve(twins, "t", "r", subspaces="s", projection=projection)
    assert_twins_agree(twins, "r")
