"""Files in an archive's folder that its present state does not use."""

import re
from collections.abc import Iterable
from pathlib import Path

from .. import catalogue
from ..snapshot import Snapshot
from ..writing import manifests, parts

_OUR_NAME = re.compile(r"(\d{8}-)?\d{6,}-\d{6,}-[0-9a-f]{8}\.parquet")


def unlisted_files(snapshot: Snapshot, folder: Path) -> set[str]:
    """Parquet files that obscalc wrote, by their paths within the folder. A user's own are never among them."""
    places = (f"{catalogue.DATA_FOLDER}/*/{within}*" for within in ("", f"{catalogue.UNDATED}/", f"{'[0-9]' * 4}/"))
    found = (path for place in places for path in folder.glob(place) if _OUR_NAME.fullmatch(path.name))
    listed = snapshot.column("SELECT path FROM catalogue.files")
    return {path.relative_to(folder).as_posix() for path in found} - set(listed)


def retired_by(folder: Path, run_ids: Iterable[int]) -> set[str]:
    return {path for run_id in run_ids for path in manifests.read(folder, run_id)["retired"]}


def unused_parts(folder: Path) -> list[Path]:
    return sorted((folder / parts.FOLDER).glob("*"))
