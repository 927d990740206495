"""A cluster that cannot do the work says why, and what is finished stays."""

import pytest

from obscalc.errors import WorkersLost
from obscalc.sql import Version
from obscalc.sql.writing import dispatch
from obscalc.sql.writing.workers import Workers


def worker(snapshot, version):
    return lambda piece, writer: writer.append("events", {"note": [piece]})


def made(transaction, pieces):
    return dispatch.make_parts(transaction, worker, Version("test", 1, {}), pieces, str, 0)


def test_a_worker_of_another_release_does_not_cost_the_finished_parts(archive, monkeypatch):
    with pytest.raises(WorkersLost, match="A worker has obscalc 2"), archive.write("test", create=True) as transaction:
        [finished] = made(transaction, ["first"])
        monkeypatch.setattr(dispatch, "release", iter("122").__next__)
        list(made(transaction, ["second"]))
    assert next(finished.tables("events"))["note"].to_pylist() == ["first"]


def test_a_task_that_runs_twice_at_once_leaves_the_first_result_alone(archive, monkeypatch):
    """Dask starts a task again when its worker only seems dead."""
    look = dispatch._finished

    def overtaken(folder):
        monkeypatch.setattr(dispatch, "_finished", look)
        folder.mkdir()
        (folder / "part.json").write_text('{"files": [], "notes": {"by": "the twin"}}')

    monkeypatch.setattr(dispatch, "_finished", overtaken)
    with archive.write("test", create=True) as transaction:
        assert [part.notes for part in made(transaction, ["only"])] == [{"by": "the twin"}]


@pytest.mark.slow
def test_a_scheduler_that_lacks_the_code_and_a_client_that_has_given_up(monkeypatch):
    distributed = pytest.importorskip("distributed")

    class Unknown:
        def __reduce__(self):
            return __import__, ("only_on_the_client",)

    clients, connect = [], distributed.Client
    monkeypatch.setattr(distributed, "Client", lambda *a, **k: clients.append(connect(*a, **k)) or clients[-1])
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, **where) as cluster,
        Workers(None, cluster.scheduler_address) as workers,
    ):
        with pytest.raises(WorkersLost, match="scheduler cannot load the work: No module named 'only_on_the_client'"):
            list(workers.map(str, [Unknown()], 0))
        clients[0].close()  # as it does by itself, half a minute after its scheduler has gone
        with pytest.raises(WorkersLost, match="Run the same command again"):
            list(workers.map(str, [1], 0))
