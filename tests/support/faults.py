"""Jobs in a process of their own that something goes wrong for, and the state that an archive is in."""

import ctypes
import errno
import itertools
import multiprocessing
import os
import resource
import signal
import sys
from functools import partial

import pandas as pd

from obscalc.errors import ObscalcError
from obscalc.sql import Version

REFUSED = 3  # the exit status after a clear error

# Its children start with all this imported, and so in milliseconds.
_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(
    [
        "obscalc.ingest",
        "obscalc.engine.jobs.update",
        "obscalc.sql.upkeep.compaction",
        "pyarrow.dataset",
        "pyarrow.pandas_compat",
    ]
)
_ON_DISK = {"open", "os.rename", "os.remove", "os.link", "os.mkdir", "os.rmdir", "shutil.copyfile"}


def _run(job, fault):
    fault()
    try:
        job()
    except ObscalcError:
        os._exit(REFUSED)
    except KeyboardInterrupt:
        os._exit(130)


def started(job, fault=int):
    (process := _SERVER.Process(target=_run, args=(job, fault))).start()
    return process


def status_of(job, fault):
    (process := started(job, fault)).join(120)
    return process.exitcode


def _at_step(folder, step, how):
    steps = itertools.count()

    def hook(event, arguments):
        if event in _ON_DISK and str(arguments[0]).startswith(str(folder)) and next(steps) == step:
            if how == "full disk":
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            signal.raise_signal({"kill": signal.SIGKILL, "ctrl-c": signal.SIGINT}[how])

    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.addaudithook(hook)


def at_step(archive, step, how="kill"):
    """Just before the job's nth dealing with a file of the archive."""
    return partial(_at_step, archive.folder, step, how)


def files_stop_at(size_bytes):
    """As on a full disk, the system itself refuses a write half-way, also within DuckDB and Arrow."""
    return partial(resource.setrlimit, resource.RLIMIT_FSIZE, (size_bytes, size_bytes))


def as_a_plain_user():
    """Gives up Linux's capabilities, with which root writes where it may not."""
    if os.geteuid() == 0:
        assert ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()) == 0


def state_of(archive):
    """A hash of every table's rows, however they lie in files, and the names."""
    with archive.snapshot() as snapshot:
        tables = snapshot.column("SELECT DISTINCT table_name FROM catalogue.files")
        sums = {table: snapshot.column(f"SELECT (count(*), sum(hash(t))) FROM stored.{table} t") for table in tables}
        return sums | {"names": snapshot.column("SELECT (kind, name, version_id) FROM catalogue.names ORDER BY ALL")}


def correct_and_name(archive):
    """A small run that does all that a run can: it adds to two tables, takes from one, and names a version."""
    with archive.write("test") as transaction:
        if not transaction.find("tuning", "t"):
            transaction.append("events", {"note": ["new"]})
            transaction.remove("events", pd.DataFrame({"note": ["wrong"]}))
            transaction.append("stations", {"site": ["new"]})
            transaction.name(Version("tuning", 1, {}), "t")
