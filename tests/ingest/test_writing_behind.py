"""A satellite's file is written a batch at a time, while the next batch is read."""

import errno

import pytest

from obscalc.errors import ObscalcError
from obscalc.ingest import gathering, ingest
from obscalc.ingest.readers.eps_level2 import Level2
from obscalc.ingest.store import Store
from obscalc.sql import Archive
from obscalc.sql.writing import joining
from support import iasi_files as iasi
from support.faults import state_of
from support.files import saved

LINES = 20


@pytest.fixture
def orbit(tmp_path):
    """Its last lines are of the next day, whose footprints the archive is asked for between two writes."""
    to_midnight_s = (iasi.START.ceil("D") - iasi.START).total_seconds()
    lines = (iasi.level_2_line(number, late_s=to_midnight_s - 8 * 12) for number in range(LINES))
    return saved(tmp_path, orbit=iasi.native_level_2(*lines))


def in_three_batches(monkeypatch):
    monkeypatch.setattr(Level2, "runs_at_once", 1)
    monkeypatch.setattr(gathering, "BUFFER_BYTES", 0)


def test_many_batches_give_the_rows_of_one(orbit, archive, tmp_path, monkeypatch):
    at_once = ingest(archive, orbit)
    in_three_batches(monkeypatch)
    monkeypatch.setattr(joining, "_LARGE_BYTES", 0)  # so that each batch keeps its file
    assert ingest(other := Archive(tmp_path / "other"), orbit).counts == at_once.counts
    assert len(list(other.folder.glob("data/profiles/**/*.parquet"))) >= 3
    assert state_of(other) == state_of(archive)
    assert len(archive.query("FROM footprints")) == 120 * LINES


@pytest.mark.parametrize("failing", [1, 3])
def test_a_write_that_fails_stops_the_run(orbit, archive, monkeypatch, failing):
    in_three_batches(monkeypatch)
    calls, write = [], Store._write_profiles

    def until_full(store, profiles):
        calls.append(len(profiles))
        if len(calls) == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(store, profiles)

    monkeypatch.setattr(Store, "_write_profiles", until_full)
    with pytest.raises(ObscalcError, match="No space left"):
        ingest(archive, orbit)
    assert len(calls) == failing
    assert not list(archive.folder.rglob("*.parquet"))
