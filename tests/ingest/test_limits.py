"""Files past the limits are refused within bounded memory and time, and no file chooses what is written or run."""

import ast
import bz2
import gzip
import io
import json
import lzma
import os
import pickle
import re
import subprocess
import sys
import tarfile
import tempfile
import tracemalloc
import zipfile
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import obscalc
from obscalc.engine.jobs.subspaces.eigenvector_files import read_eigenvectors
from obscalc.engine.jobs.tuning import prior_file
from obscalc.engine.physics.instruments.iasi import IASI
from obscalc.errors import ObscalcError
from obscalc.ingest import limits
from obscalc.ingest.readers import reader_for
from obscalc.ingest.records import ReadOptions
from obscalc.ingest.unpacking import unpacked
from support.files import TEMPERATURES_K, profile, saved
from support.oversized_files import (
    UNPACKED_BYTES,
    hollow_netcdf,
    oversized_files,
    oversized_netcdf,
    tar_entry,
    workbook,
    zipped,
)
from support.sonde_files import STATION_LIST, igra, wyoming_csv, wyoming_listing

ROOT = Path(obscalc.__file__).parent
CAPPED_INGEST = f"""
import json, resource, sys
from dataclasses import replace

resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from obscalc.ingest import ingest, limits

limits.UNPACKED_BYTES = replace(limits.UNPACKED_BYTES, most={UNPACKED_BYTES})
summary = ingest(*sys.argv[1:])
print(json.dumps([summary.counts, {{file.name: file.problem for file in summary.refused}}]))
"""


def temperatures_k(path):
    *_, record = reader_for(path).records(path, ReadOptions())
    return record.profiles[0].temperature_k.tolist()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap on memory")
def test_each_is_refused_with_its_cause_under_a_cap_on_memory_and_time_and_the_rest_go_in(tmp_path):
    (folder := tmp_path / "files").mkdir()
    cases = oversized_files()
    saved(folder, **{name: content for name, (content, _) in cases.items()})
    saved(
        folder,
        plain=profile(site="a").to_csv(index=False),
        merged=workbook(
            profile(site="b"), "(?<=</sheetData>)", '<mergeCells><mergeCell ref="H1:XFD1048576"/></mergeCells>'
        ),
        overstated=workbook(profile(site="c"), "A1:G6", "A1:XFD1048576"),
        formatted=workbook(profile(site="d"), "(?=</sheetData>)", '<row r="99999"><c r="XFD99999" s="0"/></row>'),
    )
    os.mkfifo(folder / "pipe")
    done = subprocess.run(
        [sys.executable, "-c", CAPPED_INGEST, tmp_path / "archive", folder],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},  # each thread reserves memory
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.returncode == 0, done.stderr
    counts, problems = json.loads(done.stdout)
    said = {Path(label).name.partition(":")[0]: problem for label, problem in problems.items()}
    causes = {name: cause for name, (_, cause) in cases.items()} | {"pipe": "a pipe or a device"}
    assert {name: said.get(name) for name, cause in causes.items() if cause not in said.get(name, "")} == {}
    assert counts == {"sonde profiles": 4}


@pytest.mark.parametrize("cell", ["x" * 5000, ["x" * 5000], {"a": "x" * 5000}], ids=["text", "list", "struct"])
def test_a_text_in_parquet_counts_as_often_as_it_is_repeated(tmp_path, monkeypatch, cell):
    monkeypatch.setattr(limits, "TABLE_BYTES", replace(limits.TABLE_BYTES, most=20_000))
    once, repeated = saved(
        tmp_path, once=profile(note=[cell, *[None] * 4]).to_parquet(), repeated=profile(note=[cell] * 5).to_parquet()
    )
    assert temperatures_k(once) == TEMPERATURES_K.tolist()
    with pytest.raises(ObscalcError, match="20,000 bytes of a table"):
        temperatures_k(repeated)


def test_members_are_counted_through_all_layers(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MEMBERS", replace(limits.MEMBERS, most=5))
    inner = tar_entry("a", b"a") + tar_entry("b", b"b") + bytes(1024)
    items = list(unpacked(*saved(tmp_path, packed=zipped({"x": inner, "y": inner}))))
    assert [item.member for item in items] == ["x:a", "x:b", "y:a", None]
    assert "5 members" in items[-1].problem


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_file_that_packs_very_well_is_unpacked_whole(tmp_path, method):
    [path] = saved(tmp_path, packed=zipped({"zeros": bytes(3_000_000)}, method))
    assert path.stat().st_size < 3_000_000 / limits.UNPACKED_RATIO
    assert [(item.problem, item.local.read_bytes().count(0)) for item in unpacked(path)] == [(None, 3_000_000)]


def test_a_large_file_may_unpack_to_more(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", replace(limits.UNPACKED_BYTES, most=100))
    [path] = saved(tmp_path, packed=gzip.compress(bytes(5000)))
    assert [(item.problem, item.local.stat().st_size) for item in unpacked(path)] == [(None, 5000)]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_packed_line_is_given_up_at_the_limit(tmp_path, monkeypatch, pack):
    """Unpacked to its end, it would pass the limit on bytes first."""
    monkeypatch.setattr(limits, "LINE_CHARACTERS", replace(limits.LINE_CHARACTERS, most=10_000))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", replace(limits.UNPACKED_BYTES, most=100_000))
    monkeypatch.setattr(limits, "UNPACKED_RATIO", 1)
    [item] = unpacked(*saved(tmp_path, packed=pack(b"time\n" + b"a" * 1_000_000)))
    assert "10,000 characters in a line" in item.problem


@pytest.mark.parametrize(
    "start",
    ["", profile().to_csv(), wyoming_csv(), wyoming_listing(), igra(), STATION_LIST],
    ids=["bare", "table", "CSV", "listing", "IGRA", "stations"],
)
def test_a_long_line_in_any_text_is_refused_without_being_held(tmp_path, start):
    [path] = saved(tmp_path, text=start + "a" * 30_000_000)
    reader = reader_for(path)
    tracemalloc.start()
    try:
        with pytest.raises(ObscalcError, match="1,000,000 characters in a line"):
            list(reader.records(path, ReadOptions()))
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


def test_a_prior_or_eigenvectors_that_declare_too_much_are_refused_unread(tmp_path):
    variables = dict.fromkeys(("pressure_hpa", "Nedr", "Mean", "Eigenvalues", "Eigenvectors"), ("n",))
    [path] = saved(tmp_path, hollow=hollow_netcdf({"n": 10**14}, variables, FirstChannel=1))
    with pytest.raises(ObscalcError, match="hollow: pressure_hpa is past the limit of 2,000 levels"):
        prior_file.read_prior(path)
    with pytest.raises(ObscalcError, match="hollow: it declares more values"):
        read_eigenvectors([path], [1], IASI)


@pytest.mark.parametrize("name", ["classic dimensions", "classic attribute"])
def test_a_prior_or_eigenvectors_whose_classic_header_declares_too_much_are_refused_unopened(tmp_path, name):
    [path] = saved(tmp_path, header=oversized_netcdf()[name][0])
    with pytest.raises(ObscalcError, match="header: it is cut short or damaged"):
        prior_file.read_prior(path)
    with pytest.raises(ObscalcError, match="header: it is cut short or damaged"):
        read_eigenvectors([path], [1], IASI)


def test_the_manual_states_the_limits_of_the_code():
    page = (ROOT / "docs/inputs.md").read_text("utf-8")
    stated = [(int(most.replace(",", "")), what) for most, what in re.findall(r"^\| ([\d,]+) \| ([^,:|]+)", page, re.M)]
    coded = [(each.most, each.what) for each in vars(limits).values() if isinstance(each, limits.Limit)]
    coded += [
        (prior_file.MOST_LEVELS, "levels in a prior"),
        (prior_file.MOST_VALUES, "values in a variable of a prior"),
    ]
    assert [(most, what.strip()) for most, what in stated] == coded
    assert f"{limits.UNPACKED_RATIO} times its size" in page


def test_a_name_inside_a_zip_or_a_tar_never_chooses_where_a_file_is_written(tmp_path, monkeypatch):
    (scratch := tmp_path / "deep/scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.chdir(scratch)
    names = ["../up", "../../up", str(tmp_path / "absolute"), "a\\..\\..\\back", "link/through", "kept"]
    [kept] = saved(tmp_path, kept="mine")
    links = tar_entry("link", type=tarfile.SYMTYPE, linkname=str(tmp_path))
    links += tar_entry("kept", type=tarfile.LNKTYPE, linkname=str(kept))
    tar = links + b"".join(tar_entry(name, b"theirs") for name in names) + bytes(1024)
    paths = saved(tmp_path, zip=zipped(dict.fromkeys(names, b"theirs")), tar=tar)
    before = set(tmp_path.rglob("*"))
    for path in paths:
        members = []
        for item in unpacked(path):
            assert set(tmp_path.rglob("*")) - before == {item.local, item.local.parent}
            assert (item.local.parent.parent, item.local.name) == (scratch, "member")
            members.append(item.member)
        assert members == names
    assert (set(tmp_path.rglob("*")), kept.read_text()) == (before, "mine")


class _MakesFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_a_pickle_in_a_file_or_in_parquets_metadata_is_not_loaded(tmp_path):
    payload = pickle.dumps(_MakesFolder(sign := tmp_path / "unpickled"), protocol=0)
    extension = {"ARROW:extension:name": "arrow.py_extension_type", "ARROW:extension:metadata": payload}
    table = pa.Table.from_pandas(profile())
    schema = table.schema.set(4, table.schema.field(4).with_metadata(extension)).with_metadata({"pandas": payload})
    pq.write_table(pa.table(table.columns, schema=schema), parquet := io.BytesIO())
    plain, within = saved(tmp_path, plain=payload, within=parquet.getvalue())
    with pytest.raises(ObscalcError, match="not a format"):
        temperatures_k(plain)
    assert temperatures_k(within) == TEMPERATURES_K.tolist()
    assert not sign.exists()


def test_no_module_unpickles_or_runs_text():
    """NumPy loads no pickle, and Streamlit's cache reads none from disk, without these keywords."""
    barred = {"pickle", "read_pickle", "marshal", "shelve", "joblib", "allow_pickle", "persist"}
    barred |= {"eval", "exec", "extractall", "unpack_archive"}
    folders = ("cli", "dashboard", "demo", "engine", "ingest", "sql")
    words = {
        (getattr(node, key, None), path.name)
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        for key in ("id", "attr", "arg", "name", "module")
    }
    assert ("cache_data", "data.py") in words
    assert [each for each in words if each[0] in barred] == []
