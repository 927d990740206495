import shutil

import duckdb
import numpy as np
import pytest

from obscalc.engine.physics import humidity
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
