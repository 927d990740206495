"""A small simulated archive in this release's format, and its answers. Run when a format is made or amended:

PYTHONPATH=tests python -m support.released_archive
"""

import hashlib
import json
import re
import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from obscalc import engine
from obscalc.engine.jobs.common.upgrades import record_upgrade
from obscalc.ingest import ingest
from obscalc.sql import Archive, catalogue, compact
from obscalc.sql.versions import digest
from support import records, simulation, site_weather, sonde_files, sounder_files
from support.files import NIGHT, grib_message, put, saved

FOLDER = Path(__file__).parents[1] / "sql/released"
_SETTINGS = """
[tuning]
components = 3
[eof]
eigenvectors = 5
[retrieval]
components = [8, 8, 4]
[assessment]
draws = 50
"""
_KEPT_BITS = 12
_SHRUNK = {  # with the rows that stay
    **dict.fromkeys(("tunings", "regressions", "retrieval_bases", "subspace_channels", "comparisons"), "true"),
    "validation_days": "vertical = 'levels' OR day < '2021-01-10'",
    "validation_months": "vertical = 'levels' AND split = 'none'",
    "experiment_levels": "element = 40",
    "subspace_residuals": "scan_position IS NULL",
}
_MACROS = {
    "validations, statistics_of(version_id, period := 'week')": "bias_high",
    "covariance_of('t', [1, 41, 81])": "correlation",
    "reconstructed_of('s', (SELECT min(fov_id) FROM footprints WHERE longitude = 90))": "bt_k",
    "departures_of(41)": "mean_k",
}
_COLUMNS = """
SELECT table_name, list(column_name), list(data_type) FROM duckdb_columns()
WHERE database_name = 'archive' AND schema_name = 'main' AND NOT internal GROUP BY 1 ORDER BY 1
"""
_EMPTY = """
SELECT table_name FROM duckdb_tables() WHERE schema_name = 'layout' EXCEPT SELECT table_name FROM catalogue.files
"""


def answers(archive, queries):
    with archive.snapshot() as snapshot:
        return {view: [each or 0.0 for each in snapshot.column(query)[0]] for view, query in queries.items()}


def unpacked(number, folder):
    """The sample of a released format, and the answers that it gave then."""
    shutil.unpack_archive(FOLDER / f"format-{number}.zip", folder)
    return Archive(folder / "archive"), json.loads((folder / "expected.json").read_bytes())


def schema_hash():
    """Of the SQL that makes the tables and views, less its comments and spacing."""
    paths = sorted(Path(catalogue.__file__).with_name("schema").glob("*.sql"))
    return digest([re.sub(r"--.*|\s", "", path.read_text("utf-8")) for path in paths])


def _queries(archive):
    """For each view its rows, and for each column its count of values and their size. For some macros, one sum."""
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
    for call, column in _MACROS.items():
        yield call, f"SELECT [count(*), sum(abs({column}))]::DOUBLE[] FROM {call}"


def _spectra(archive):
    """Some channels of eight scenes on eight days, and all that is made from them."""
    random, channels = np.random.default_rng(0), np.arange(1, 5000, 40)
    scenes = simulation.matchups(8, random)
    scenes.places["time"] = NIGHT + pd.to_timedelta(np.arange(1, 9), "D")
    radiance = simulation.with_model_error(scenes.truths, random) + simulation.instrument_noise(8, random)
    spectra = scenes.places.assign(platform="Metop-B", land_fraction=0.0, solar_zenith_deg=130.0, simulated=True)
    spectra = spectra.assign(satellite_zenith_deg=[scene.zenith_deg for scene in scenes.truths])
    put(archive, spectra.assign(channels=[channels] * 8, radiance=list(radiance[:, channels - 1])), scenes.profiles())
    whole = spectra[:3].assign(longitude=90.0, channels=[np.arange(1, 1998)] * 3, radiance=list(radiance[:3, :1997]))
    records.only_these_levels(archive, _SETTINGS)
    cloudy = simulation.partly_cloudy(scenes.truths[0], "middle", 0.6) + simulation.instrument_noise(1, random)[0]
    engine.tune(archive, "nwp", "t", scenes="all", holdout=0.25, covariance="full")
    put(archive, spectra[:1].assign(longitude=0.1, channels=[channels], radiance=[cloudy[channels - 1]]))
    engine.retrieve(archive, "t", "r")
    engine.experiment(archive, "t")
    put(archive, whole)
    engine.make_subspaces(archive, "s", counts=[2])
    own = archive.query("SELECT fov_id, profile_id FROM matchups ORDER BY ALL LIMIT 1").assign(
        model="simulated", channels=[[1]], calculated_bt_k=[[220.0]], pressure_hpa=[[200.0, 500.0]], simulated=True
    )
    put(archive, own.assign(temperature_jacobian=[[[0.1, 0.2]]]))
    engine.score_adequacy(archive, "t", reference="nwp")
    engine.validate(archive, "r", "nwp", sky="all")
    _as_if_upgraded(archive)


def _as_if_upgraded(archive):
    """No earlier release wrote this format, so one collocation stands for a version that was made anew."""
    [old] = engine.collocate(archive, "nwp", window_min=61)
    [new] = engine.collocate(archive, "nwp")
    with archive.write("upgrade") as transaction:
        record_upgrade(transaction, old.version, new.version)


def _site_with_a_budget(archive):
    site_weather.put_site(archive, site_weather.simulate(0, days=20, footprints=6))
    records.only_these_levels(archive, _SETTINGS)
    engine.assess(archive, "l2")


def _series_with_a_step(archive):
    days = pd.date_range("2021-01-01", periods=160, freq="5D")
    step_k = np.random.default_rng(0).normal(0, 0.1, (len(days), 5)) + 2 * (days > "2022-01-15")[:, None]
    put(archive, records.daily_profiles(days[:3], 1, 9.0, site="Stepped"))
    put(archive, records.daily_profiles(days, 1, site="Stepped"))  # it corrects the first
    put(archive, records.daily_profiles(days, 1, step_k, kind="product", source="simulated-l2"))
    engine.validate(archive, "simulated-l2", "sonde")
    engine.assess(archive, "simulated-l2")  # it has too little for a budget
    engine.record_event(archive, days[76], "A simulated change of processor")
    engine.exclude(archive, "A simulated fault", first_day=days[0], last_day=days[1], site="Stepped")
    engine.monitor(archive)
    engine.acknowledge(archive, archive.query("SELECT min(alert_id) FROM alerts").iat[0, 0])


def _site_with_a_mismatch(archive):
    """Its sondes of January give the consistency test of 1 February its mismatch."""
    days = pd.date_range("2020-01-01", "2020-02-01")
    weather_k = np.random.default_rng(0).normal(0, 2, (len(days), 5))
    about = {"temperature_uncertainty_k": 0.3, "site": "Uncertain"}
    put(archive, records.daily_profiles(days[-1:], 3, kind="product", source="simulated-uncertain", **about))
    for hours in (0, -12):
        launches = days + pd.Timedelta(hours=hours)
        put(archive, records.daily_profiles(launches, 3, weather_k * (1 + hours / 30), sonde_type="RS80", **about))
    engine.validate(archive, "simulated-uncertain", "sonde")


def _stations_and_grids(archive):
    hybrid = {"typeOfLevel": "hybrid", "PVPresent": 1, "pv": [0.0, 20000.0, 0.0, 0.0, 0.3, 1.0], "hour": 3}
    grib = b"".join(grib_message("t", 200 + 40 * level, level, **hybrid) for level in (1, 2))
    files = {"stations": sonde_files.STATION_LIST, "igra": sonde_files.igra(), "copy": sonde_files.wyoming_csv()}
    paths = saved(archive.folder.parent, grib=grib + grib_message("sp", 100_000, hour=3), **files)
    ingest(archive, paths, simulated=True)


def _second_instrument(archive):
    message = sounder_files.airs_bufr([1, 759], [220.0, 280.0], flags={759: 1})
    ingest(archive, saved(archive.folder.parent, airs=message), simulated=True)


def _download(archive):
    row = {"source": "igra", "name": "stations", "origin": "a simulated service", "request": "{}", "bytes": 0}
    row |= {"sha256": hashlib.sha256().hexdigest(), "time": [NIGHT], "sites": [["Stepped"]], "radius_km": 100.0}
    with archive.write("fetch") as transaction:
        transaction.append("downloads", row | {"path": "stations", "problem": "empty", "run_id": transaction.run_id})


def _shrink(archive):
    """Drops most rows of the bulkiest tables that nothing refers to, and digits that only take room."""
    with archive.write("shrink") as transaction:
        for table, kept in _SHRUNK.items():
            rows = transaction.arrow(f"FROM stored.{table} WHERE {kept}")
            rounded = {name: _rounded(rows[name].combine_chunks()) for name in rows.column_names}
            transaction.replace_files(table, transaction.files(table), rounded)
    compact(archive, keep_hours=0)


def _rounded(column):
    if column.type == pa.list_(pa.float64()):
        return pa.ListArray.from_arrays(column.offsets, _rounded(column.values), mask=column.is_null())
    if column.type != pa.float64():
        return column
    fraction, exponent = np.frexp(column.to_numpy(zero_copy_only=False))
    return pa.array(np.ldexp(np.round(np.ldexp(fraction, _KEPT_BITS)), exponent - _KEPT_BITS))


def _build(archive):
    sites = (_site_with_a_budget, _site_with_a_mismatch)
    for step in (_spectra, *sites, _stations_and_grids, _download, _series_with_a_step, _second_instrument, _shrink):
        step(archive)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        _build(archive := Archive(Path(folder) / "archive"))
        queries = dict(_queries(archive))
        found = answers(archive, queries)
        empty = [name for name, (rows, *_) in found.items() if not rows] + list(archive.query(_EMPTY)["table_name"])
        if empty:
            raise SystemExit(f"A migration could lose these unnoticed, since they have no rows: {', '.join(empty)}")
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
