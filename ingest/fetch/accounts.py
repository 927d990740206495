"""Credentials, read from where each service's own client keeps them."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import ObscalcError
from ..readers.text import lines_of

EUMETSAT_KEYS = "https://api.eumetsat.int/api-key"
CDS_KEYS = "https://cds.climate.copernicus.eu/how-to-api"
NO_EUMETSAT_ACCOUNT = (
    f"there are no credentials for EUMETSAT. Register at https://user.eumetsat.int, copy your key and secret from "
    f"{EUMETSAT_KEYS}, and run: eumdac set-credentials KEY SECRET"
)
NO_CDS_ACCOUNT = (
    f"there are no credentials for the Climate Data Store. Register there, and put the url: and key: lines that "
    f"{CDS_KEYS} shows in ~/.cdsapirc"
)
# Each of ECMWF's two clients: the prefix of its variables, the variable that names its file, and the usual file.
_CDS_CLIENTS = (
    ("ECMWF_DATASTORES", "ECMWF_DATASTORES_RC_FILE", "~/.ecmwfdatastoresrc"),
    ("CDSAPI", "CDSAPI_RC", "~/.cdsapirc"),
)


@dataclass(frozen=True)
class EumetsatAccount:
    key: str = field(repr=False)
    secret: str = field(repr=False)


@dataclass(frozen=True)
class CdsAccount:
    url: str = field(repr=False)
    key: str = field(repr=False)


def eumetsat_account() -> EumetsatAccount | None:
    from eumdac.config import get_credentials_path

    path = get_credentials_path()
    if not path.exists():
        return None
    parts = [part.strip() for part in "".join(_lines(path)).split(",")]
    if len(parts) != 2 or not all(map(_could_be_a_key, parts)):
        raise ObscalcError(f"{path} does not hold a key and a secret. Run: eumdac set-credentials KEY SECRET")
    return EumetsatAccount(*parts)


def cds_account() -> CdsAccount | None:
    """As in the clients, a variable overrides the file's line."""
    for prefix, file_variable, usual_file in _CDS_CLIENTS:
        path = Path(os.environ.get(file_variable, usual_file)).expanduser()
        entries = [line.partition(":") for line in _lines(path)] if path.exists() else []
        in_file = {name.strip(): value.strip().strip("'\"") for name, _, value in entries}
        url = os.environ.get(f"{prefix}_URL", "").strip() or in_file.get("url", "")
        key = os.environ.get(f"{prefix}_KEY", "").strip() or in_file.get("key", "")
        if not url and not key and not entries:
            continue
        if not url.startswith(("https://", "http://")) or not _could_be_a_key(key):
            raise ObscalcError(f"{path}, or ${prefix}_URL and ${prefix}_KEY, must give a url and a key. See {CDS_KEYS}")
        if ":" in key:
            raise ObscalcError(f"the key has the form UID:KEY of the store that closed in 2024. See {CDS_KEYS}")
        return CdsAccount(url.rstrip("/"), key)
    return None


def _lines(path: Path) -> list[str]:
    try:
        return [line for _, line in lines_of(path)]
    except OSError as error:
        raise ObscalcError(f"{path} cannot be read: {error.strerror}.") from None


def _could_be_a_key(text: str) -> bool:
    return bool(text) and text.isascii() and text.isprintable() and " " not in text
