import numpy as np
import pytest

from obscalc.demo import build_demo
from obscalc.demo.instrument import planted_bias_k
from obscalc.errors import ObscalcError
from support.demo_truth import temperature_rms_k
from support.files import profile, put


def test_the_tuning_finds_the_planted_bias(demo):
    """In the CO2 band. Elsewhere the references' humidity errors need more overpasses than these to average out."""
    channels = demo.archive.query("FROM tuning_channels WHERE wavenumber < 760")
    assert channels["platform"].nunique() == 2
    references = dict(
        demo.archive.query(
            "SELECT platform, count(DISTINCT profile_id) FROM tuning_scenes JOIN footprints USING (fov_id) "
            "WHERE NOT held_out GROUP BY ALL"
        ).to_numpy()
    )
    for platform, rows in channels.groupby("platform"):
        planted_k = planted_bias_k(platform)[rows["channel"] - 1]
        sampling_k2 = np.mean(rows["sd_k"] ** 2 / references[platform])
        assert np.mean((rows["bias_k"] - planted_k) ** 2) < 3 * sampling_k2 < np.mean(planted_k**2)


def test_optimal_estimation_is_nearer_the_truth_than_its_first_guess(demo, campaign):
    rms_k = temperature_rms_k(demo.archive, campaign)
    assert rms_k["tuned"] < min(1.0, rms_k["eof"])


@pytest.mark.parametrize(
    "view",
    [
        "footprints",
        "profiles",
        "matchups",
        "tuning_channels",
        "retrievals",
        "validation_statistics",
        "adequacy_scores",
        "departure_days",
    ],
)
def test_everything_is_marked_simulated(demo, view):
    assert list(demo.archive.query(f"SELECT DISTINCT simulated FROM {view}")["simulated"]) == [True]


def test_an_archive_with_real_data_is_refused(archive, campaign):
    put(archive, profile())
    with pytest.raises(ObscalcError, match="holds real data"):
        build_demo(archive, campaign)
    assert not (archive.folder / "simulated-files").exists()
