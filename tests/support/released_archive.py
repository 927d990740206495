"""A small simulated archive in this release's format, and its answers. Run once when a format is released:

PYTHONPATH=tests python -m support.released_archive
"""

import json
import re
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from obscalc import engine
from obscalc.sql import Archive, catalogue, compact
from obscalc.sql.versions import digest
from support import records, simulation
from support.files import put

FOLDER = Path(__file__).parents[1] / "sql/released"
_COLUMNS = """
SELECT table_name, list(column_name), list(data_type) FROM duckdb_columns()
WHERE database_name = 'archive' AND schema_name = 'main' AND NOT internal GROUP BY 1 ORDER BY 1
"""


def answers(archive, queries):
    with archive.snapshot() as snapshot:
        return {view: [each or 0.0 for each in snapshot.column(query)[0]] for view, query in queries.items()}


def schema_hash():
    """Of the SQL that makes the tables and views, less its comments and spacing."""
    paths = sorted(path for path in Path(catalogue.__file__).parent.glob("*.sql") if path.stem != "examples")
    return digest([re.sub(r"--.*|\s", "", path.read_text("utf-8")) for path in paths])


def _queries(archive):
    """For each view its rows, and for each column its count of values and their size."""
    for view, names, kinds in archive.query(_COLUMNS).to_numpy():
        sums = [
            f'count("{name}"), sum(abs("{name}"::DOUBLE))'
            if kind in ("DOUBLE", "FLOAT", "BIGINT", "INTEGER", "SMALLINT", "BOOLEAN")
            else f'count("{name}"), sum(epoch("{name}"))'
            if kind in ("DATE", "TIMESTAMP")
            else f'count("{name}"), sum(len("{name}"))'
            for name, kind in zip(names, kinds, strict=True)
        ]
        first_runs = " WHERE command <> 'migrate'" * (view == "runs")
        yield view, f"SELECT [count(*), {', '.join(sums)}]::DOUBLE[] FROM {view}{first_runs}"


def _build(archive):
    random, channels = np.random.default_rng(0), np.arange(1, 5000, 40)
    scenes, days = simulation.matchups(8, random), pd.date_range("2021-01-01", periods=160, freq="5D")
    radiance = (simulation.with_model_error(scenes.truths, random) + simulation.instrument_noise(8, random))[
        :, channels - 1
    ]
    spectra = scenes.places.assign(platform="Metop-B", land_fraction=0.0, solar_zenith_deg=130.0, simulated=True)
    spectra = spectra.assign(satellite_zenith_deg=20.0, channels=[channels] * 8, radiance=list(radiance))
    step_k = random.normal(0, 0.1, (len(days), 5)) + 2 * (days > "2022-01-15")[:, None]
    put(
        archive,
        spectra,
        scenes.profiles().assign(simulated=True),
        records.daily_profiles(days, 1, 9.0, site="Simulated"),
    )
    put(archive, records.daily_profiles(days, 1, site="Simulated"))  # a correction
    put(archive, records.daily_profiles(days, 1, step_k, kind="product", source="simulated-l2"))
    records.only_these_levels(archive, "[tuning]\ncomponents = 3\n[retrieval]\ncomponents = [8, 8, 4]")
    engine.tune(archive, "nwp", "t", scenes="all", holdout=0.25, prior="climatology")
    engine.retrieve(archive, "t", "r", first_guess="prior")
    own = archive.query("SELECT min(fov_id) AS fov_id, min(profile_id) AS profile_id FROM matchups").assign(
        model="simulated", channels=[[1]], calculated_bt_k=[[220.0]], pressure_hpa=[[200.0, 500.0]], simulated=True
    )
    kernel = {"source": "simulated-l2", "pressure_hpa": [300.0, 850.0], "prior_temperature_k": [230.0, 280.0]}
    kernel |= {"temperature_kernel": [[0.6, 0.1], [0.2, 0.5]], "simulated": True}
    put(archive, own.assign(temperature_jacobian=[[[0.1, 0.2]]]), pd.DataFrame([kernel]))
    engine.score_adequacy(archive, "t", reference="nwp")
    engine.validate(archive, "r", "nwp")
    engine.validate(archive, "simulated-l2", "sonde")
    engine.assess(archive, "simulated-l2")
    engine.record_event(archive, days[76], "A simulated change of processor")
    engine.exclude(archive, "A simulated fault", first_day=days[0], last_day=days[1], site="Simulated")
    engine.monitor(archive)
    compact(archive, keep_hours=0)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        _build(archive := Archive(Path(folder) / "archive"))
        queries = dict(_queries(archive))
        found = answers(archive, queries)
        retrieval = engine.read_retrieval(
            archive, key := archive.query("SELECT min(profile_id) FROM retrievals").iat[0, 0]
        )
        expected = {
            "schema": schema_hash(),
            "queries": queries,
            "answers": found,
            "kernel_trace": [key, np.trace(retrieval.averaging_kernel)],
        }
        # "x" keeps a released archive from being written over.
        with zipfile.ZipFile(FOLDER / f"format-{catalogue.FORMAT}.zip", "x", zipfile.ZIP_DEFLATED) as packed:
            packed.writestr("expected.json", json.dumps(expected, indent=1))
            for path in sorted(archive.folder.rglob("*.*")):
                packed.write(path, path.relative_to(folder))
