import shutil
from importlib import import_module
from types import SimpleNamespace

import pandas as pd
import pytest

from obscalc.sql import Archive
from support.files import profile, put
from support.services.igra import STATIONS


@pytest.fixture(scope="session")
def _one_launch(tmp_path_factory):
    archive = Archive(tmp_path_factory.mktemp("launch") / "archive")
    latitude, longitude, _ = STATIONS["GMM00010393"]
    put(archive, profile(site="10393", latitude=latitude, longitude=longitude, time=pd.Timestamp("2023-06-01 09:05")))
    (archive.folder / "obscalc.toml").write_text("[collocation.sonde]\nwindow_min = 20\n")
    return archive.folder


@pytest.fixture
def launched(archive, _one_launch):
    """`archive`, with a sonde from Lindenberg and a window of 20 minutes: one orbit and one hour of ERA5 serve it."""
    shutil.copytree(_one_launch, archive.folder)
    return archive


@pytest.fixture
def fetch_june(run):
    """Runs `obscalc fetch` for Lindenberg in June 2023."""

    def fetch_june(*words):
        status, out, err = run("fetch", *words, "--site", "10393", "--from", "2023-06-01", "--to", "2023-06-30")
        errors = [line for line in err.splitlines() if line.startswith("error: ")]
        assert status == bool(errors), err
        return SimpleNamespace(out=out, err=err, errors=errors)

    return fetch_june


@pytest.fixture
def set_clock(monkeypatch):
    def set_clock(time):
        for module in ("job", "inbox"):
            monkeypatch.setattr(
                import_module(f"obscalc.ingest.fetch.{module}"), "now", pd.Timestamp(time).to_pydatetime
            )

    return set_clock
