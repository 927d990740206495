"""The same work on threads, in processes, and on a real Dask cluster on loopback."""

import json
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from obscalc import engine
from obscalc.engine.jobs.common import ranges
from obscalc.engine.jobs.retrieval.worker import RetrievalWorker
from obscalc.engine.jobs.validation import pieces
from obscalc.errors import ObscalcError
from obscalc.ingest import ingest
from obscalc.sql import Archive, spans, verify
from obscalc.sql.writing import dispatch, joining
from support import iasi_files as iasi
from support import simulation
from support.faults import state_of
from support.files import profile, saved
from support.round_midnight import round_midnight

pytestmark = pytest.mark.slow

DASK = Path(sys.executable).with_name("dask")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Its address, and its two worker processes."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def start(*arguments):
            command = [DASK, *arguments, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen([*command, "--scheduler-file", "s.json"], cwd=folder, stderr=subprocess.DEVNULL)
            stack.callback(stack.enter_context(process).kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", name) for name in "ab"]
        with distributed.Client(scheduler_file=folder / "s.json", timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, 120)
        yield json.loads((folder / "s.json").read_text())["address"], workers


@pytest.fixture(scope="module")
def orbits(tmp_path_factory):
    """Files that overlap, a product that knows its line by another second, a zip, a cut file and a sonde."""
    folder = tmp_path_factory.mktemp("orbits")
    lines = [iasi.level_1_line(number) for number in range(4)]
    saved(folder, a=iasi.native_level_1(*lines[:2]), b=iasi.native_level_1(*lines[1:3]))
    saved(folder, c=iasi.native_level_2(*map(iasi.level_2_line, range(5))))
    saved(folder, d=iasi.native_level_2(*(iasi.level_2_line(number, late_s=0.7) for number in range(4, 9))))
    saved(folder, e=iasi.native_level_1(lines[0], lines[3])[:-1000], f=profile().to_csv(index=False))
    with zipfile.ZipFile(folder / "g", "w") as packed:
        packed.writestr("orbit.nat", iasi.native_level_1(lines[3]))
        packed.writestr("EOPMetadata.xml", "<EarthObservation/>")
    summary = ingest(archive := Archive(tmp_path_factory.mktemp("plain")), folder)
    assert (summary.counts["spectra"], summary.statuses["partly read"]) == (480, 1)
    return folder, summary, state_of(archive)


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    simulation.realistic(archive := Archive(tmp_path_factory.mktemp("scenes") / "archive"), 100)
    engine.tune(archive, "nwp", "t", holdout=0.5)
    return archive


@pytest.fixture
def copy(scenes, tmp_path):
    return lambda name: Archive(shutil.copytree(scenes.folder, tmp_path / name))


def retrieve(archive, **where):
    engine.retrieve(archive, "t", "r", first_guess="prior", errors="diagonal", **where)
    return state_of(archive)


@pytest.fixture(scope="module")
def retrieved(scenes, tmp_path_factory):
    return retrieve(Archive(shutil.copytree(scenes.folder, tmp_path_factory.mktemp("local") / "archive")))


def test_ingest_on_a_cluster_equals_the_plain_one(orbits, cluster, archive):
    folder, summary, state = orbits
    assert ingest(archive, folder, scheduler=cluster[0]).files == summary.files
    assert state_of(archive) == state
    again = ingest(archive, folder, scheduler=cluster[0])
    assert again.statuses == {"already there": 7, "partly read": 1}


def test_obs_minus_calc_and_adequacy_on_a_cluster_equal_the_local_ones(copy, cluster):
    def state_after(archive, **where):
        engine.tune(archive, "nwp", "other", holdout=0.3, **where)
        engine.score_adequacy(archive, "t", **where)
        engine.monitor(archive, **where)
        assert not (archive.folder / "parts").exists()
        return state_of(archive)

    local = state_after(copy("local"))
    assert {"adequacy", "departure_days"} <= local.keys()
    assert state_after(copy("cluster"), scheduler=cluster[0]) == local


def test_matchups_and_validations_in_processes_and_on_a_cluster_equal_the_local_ones(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(spans, "_MOST_ROWS", 1)
    monkeypatch.setattr(pieces, "_PAIRS_IN_A_PIECE", 30)
    inputs = round_midnight(Archive(tmp_path / "inputs only"))

    def state_after(name, **where):
        archive = Archive(shutil.copytree(inputs.folder, tmp_path / name))
        engine.collocate(archive, **where)
        engine.validate(archive, "l2", "nwp", **where)
        engine.validate(archive, "l2", "sonde", **where)
        assert not (archive.folder / "parts").exists()
        return state_of(archive)

    local = state_after("local")
    assert {"matchups", "comparisons", "validation_days", "validation_series"} <= local.keys()
    assert state_after("processes", workers=2) == local
    assert state_after("cluster", scheduler=cluster[0]) == local


def test_a_retrieval_on_a_cluster_equals_the_local_one_when_a_worker_is_killed_half_way(copy, cluster, retrieved):
    address, (victim, survivor) = cluster

    def kill_after_a_part(task, done, total):
        if 0 < done < total:
            victim.kill()

    assert retrieve(copy("cluster"), scheduler=address, progress=kill_after_a_part) == retrieved
    assert (victim.wait(30), survivor.poll()) == (-9, None)


def test_a_retrieval_in_processes_equals_the_local_one_and_its_files_are_taken_as_they_are(
    copy, retrieved, monkeypatch
):
    monkeypatch.setattr(joining, "_SMALL_BYTES", 0)
    assert retrieve(archive := copy("processes"), workers=2) == retrieved
    assert sum(pq.read_metadata(path).num_row_groups for path in archive.folder.glob("data/retrievals/*/*")) > 2
    assert verify(archive).is_sound


def test_a_day_too_large_to_hold_is_taken_in_ranges(copy, retrieved, monkeypatch):
    monkeypatch.setattr(ranges, "_MOST_FOOTPRINTS", 40)
    monkeypatch.setattr(joining, "_LARGE_BYTES", 0)  # so that each range keeps its file
    assert retrieve(archive := copy("ranges")) == retrieved
    assert len(list(archive.folder.glob("data/retrievals/*/*"))) == 3


def test_an_interrupted_run_resumes_from_its_sound_parts(copy, retrieved, monkeypatch):
    made, make, archive = [], RetrievalWorker.__call__, copy("resumed")

    def counted(worker, piece, writer):
        made.append(piece["fov_id"].iloc[0])
        if len(made) > 3 and not resumed:
            raise KeyboardInterrupt
        make(worker, piece, writer)

    monkeypatch.setattr(RetrievalWorker, "__call__", counted)
    monkeypatch.setattr(dispatch, "_SHORTEST_PART_S", 0.1)  # so that these few scenes make six parts
    resumed = False
    with pytest.raises(KeyboardInterrupt):
        retrieve(archive, workers=1)
    assert archive.query("FROM retrievals_all").empty
    finished, made[:], resumed = made[:3], [], True
    min(archive.folder.glob("parts/*/0.parquet")).write_bytes(b"damaged")
    assert retrieve(archive, workers=1) == retrieved
    assert len(set(made) & set(finished)) == 1
    assert not (archive.folder / "parts").exists()


def test_flags_that_cannot_work_are_refused(run, scenes, monkeypatch):
    monkeypatch.setenv("OBSCALC_ARCHIVE", str(scenes.folder))
    status, _, err = run("adequacy", "--workers", "2", "--scheduler", "nowhere")
    assert (status, "not both" in err) == (1, True)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ObscalcError, match=r"obscalc\[cluster\]"):
        engine.score_adequacy(scenes, scheduler="nowhere")
