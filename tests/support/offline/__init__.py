"""Cuts the tests, and the processes that they start, off from other hosts and from the user's accounts."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

_FOLDER = str(Path(__file__).parent)
# By the name under which `sitecustomize` takes it, so that a process has one guard.
sys.path.append(_FOLDER)
import loopback_only  # noqa: E402

_ACCOUNTS = ("CDSAPI_", "ECMWF_DATASTORES_", "EUMDAC_")
_PLACES_OF_ACCOUNTS = ("CDSAPI_RC", "ECMWF_DATASTORES_RC_FILE", "EUMDAC_CONFIG_DIR", "NETRC")
_SERVICES = ("OBSCALC_IGRA_URL", "OBSCALC_EUMETSAT_URL")


def cut_off():
    loopback_only.install()
    scratch = Path(tempfile.mkdtemp(prefix="obscalc-tests-"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    for name in list(os.environ):
        # A proxy on the loopback would pass a request on to any host.
        if name.startswith(_ACCOUNTS) or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ["no_proxy"] = "*"
    os.environ.update(dict.fromkeys(_PLACES_OF_ACCOUNTS, str(scratch / "absent")))
    os.environ.update(dict.fromkeys(_SERVICES, "no-stand-in://"))
    os.environ[loopback_only.REFUSALS] = str(scratch / "refusals")
    others = [path for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path not in ("", _FOLDER)]
    os.environ["PYTHONPATH"] = os.pathsep.join([_FOLDER, *others])


def take_refusals():
    """The hosts that were refused since the last call, in this process and in those that it started."""
    path = Path(os.environ[loopback_only.REFUSALS])
    if not path.exists():
        return []
    hosts = path.read_text("utf-8").splitlines()
    path.unlink()
    return hosts
