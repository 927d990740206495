import shutil
from datetime import date

import duckdb
import numpy as np
import pytest

from obscalc.engine.physics import humidity
from obscalc.sql import Archive, Version
from obscalc.sql.examples import worked_queries
from support.files import profile, put


@pytest.mark.parametrize("title", worked_queries())
def test_the_worked_queries_answer(demo, title):
    assert len(demo.archive.query(worked_queries()[title]))


def test_the_macros(archive):
    put(archive, profile())
    dewpoint_k = np.arange(170.0, 320)
    specific = humidity.specific_humidity_from_dewpoint(dewpoint_k, np.array(900.0))
    found = archive.query("SELECT dewpoint(unnest(?), 900)", [specific.tolist()]).iloc[:, 0]
    assert found.to_numpy() == pytest.approx(dewpoint_k, abs=1e-3)
    at = archive.query(
        "SELECT value_at(pressure_hpa, temperature_k, 700), value_at(pressure_hpa, temperature_k, sqrt(700 * 500)), "
        "value_at(pressure_hpa, temperature_k, 200), distance_km(0, 179.5, 0, -179.5), distance_km(NULL, 0, 0, 0), "
        "brightness_temperature(1000, 99.2403) FROM profile_levels"
    )
    wanted = [270.25, (270.25 + 252.5) / 2, np.nan, 6371 * np.pi / 180, np.nan, 300]
    assert at.iloc[0].astype(float).tolist() == pytest.approx(wanted, abs=1e-3, nan_ok=True)


@pytest.fixture(scope="module")
def two_of_each(tmp_path_factory):
    """Versions, days, sites, spectra and files that the macros must tell apart."""
    with (archive := Archive(tmp_path_factory.mktemp("two"))).write("test", create=True) as transaction:
        for name, size in (("a", 1.0), ("b", 10.0)):
            transaction.name(version := Version("tuning", 1, {"covariance": "diagonal"}, inputs=name), name)
            own, keys = {"version_id": version.id}, {"fov_id": [name], "spectrum_id": name}
            sums = {"site": ["x", "y"], "day": [date(2021, 1, 1), date(2021, 1, 2)], "n": 1, "total": [size, 3 * size]}
            signal = {"space": "signal", "band": 1, "channel": [1], "noise_radiance": 1.0, "mean_radiance": 0.0}
            block = {"first_channel": [1], "n": [[1, 1]], "mean_k": [[size, 2 * size]]}
            for table, rows in {
                "validation_days": sums | {"version_id": name, "vertical": "levels", "smoothed": False},
                "tuning_errors": own | {"channel": [1, 2], "sd_k": [size, 2 * size], "noise_k": 0.5},
                "subspace_channels": own | signal | {"loadings": [[size]]},
                "spectra": keys | {"channel_set_id": "s", "bad_bands": 0, "radiance": [[size]], "file_id": name},
                "tuning_scenes": own | keys,
                "source_files": {"file_id": name, "path": [f"{name} copy", name], "member": ["m", None]},
                "departure_days": own | block,
                "adequacy": own
                | {"fov_id": name, "profile_id": [f"{name}-p"], "departure": [[size]], "channels": [[1]]},
            }.items():
                transaction.append(table, rows)
        transaction.append("channel_sets", {"channel_set_id": ["s"], "channels": [[1]]})
        transaction.append("superseded", {"id": ["a-p"]})
    return archive


_CALLER = """(
    SELECT 'b' AS version_id, 'y' AS site, DATE '2021-01-02' AS day, 'b' AS name, 2 AS channel, 2 AS first_channel,
           'b' AS subspaces, 'a' AS fov_id, '1 km' AS vertical
)"""


@pytest.mark.parametrize(
    ("call", "column", "expected"),
    [
        ("statistics_of(version_id)", "bias", [20]),
        ("statistics_of('a', sites := [site])", "bias", [3]),
        ("statistics_of('a', first_day := day)", "bias", [3]),
        ("statistics_of('a', layers := vertical)", "bias", []),
        ("covariance_of(name, [channel])", "covariance_k2", [400]),
        ("scores_of(subspaces, fov_id)", "score", [10]),
        ("reconstructed_of(subspaces, fov_id)", "radiance", [100]),
        ("departures_of(first_channel)", "mean_k", [2, 20]),
    ],
)
def test_a_macro_takes_the_callers_columns_though_it_has_its_own_of_those_names(two_of_each, call, column, expected):
    assert sorted(two_of_each.query(f"SELECT {column} FROM {_CALLER}, {call}")[column]) == expected


def test_each_version_gets_its_own_files_and_each_file_one_of_its_places(two_of_each):
    found = two_of_each.query("SELECT names[1], path, member IS NULL FROM versions, files_of([version_id], NULL)")
    assert sorted(found.to_numpy().tolist()) == [["a", "a", True], ["b", "b", True]]


def test_the_adequacy_of_a_superseded_reference_is_in_no_current_view(two_of_each):
    for view in ("adequacy_levels", "adequacy_spectra"):
        assert two_of_each.query(f"FROM {view}")["profile_id"].tolist() == ["b-p"]


def test_no_view_or_macro_holds_the_if_that_duckdb_1_cannot_run(two_of_each):
    definitions = two_of_each.query(
        "SELECT sql FROM duckdb_views() WHERE database_name = 'archive' "
        "UNION ALL SELECT macro_definition FROM duckdb_functions() WHERE database_name = 'archive'"
    )["sql"]
    assert len(definitions) > 100
    assert not definitions.str.contains(r'(?i)\bif"?\(').any()


def test_plain_duckdb_in_the_folder_sees_every_view(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo.archive.folder, tmp_path / "copy"))
    with duckdb.connect("archive.duckdb", read_only=True) as plain:
        views = [
            name
            for (name,) in plain.sql(
                "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal"
            ).fetchall()
        ]
        filled = {name for name in views if plain.sql(f"FROM {name} LIMIT 1").fetchall()}
    assert {"differences", "departure_days", "adequacy_levels", "validation_statistics", "product_kernels"} <= filled
