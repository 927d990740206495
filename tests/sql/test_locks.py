import errno
import os

import pytest

from obscalc.errors import ObscalcError

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
@pytest.mark.parametrize("is_new", [True, False])
def test_on_a_disk_with_no_locks_a_writer_says_so_and_waits_for_nobody(archive, monkeypatch, code, is_new):
    def no_locks(*_):
        raise OSError(code, os.strerror(code))

    if not is_new:
        with archive.write("test", create=True):
            pass
    monkeypatch.setattr(fcntl, "flock", no_locks)
    monkeypatch.setattr("obscalc.sql.archive.waiting", lambda _: lambda: pytest.fail("it waits"))
    with pytest.raises(ObscalcError, match=r"gives no file locks \(flock\)"), archive.write("test", create=True):
        pass
    assert is_new or len(archive.query("FROM runs")) == 1
