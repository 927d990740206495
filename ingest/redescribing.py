"""After `ingest --again`: footprints and stations must not keep what only a withdrawn row said of them."""

import json
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ..sql.versions import checksum
from ..sql.writing.transaction import Transaction
from .footprints import WITHDRAWN
from .gathering import Gatherer
from .keeping import Selection
from .outcomes import FileOutcome
from .reading import ONE_READER, files_in
from .records import Products, Profiles, ReadOptions, Spectra
from .scan_lines import ScanLines

# The footprints that their present description no longer fits, each with the file that should describe it: that of its
# current spectrum, else that of its best current product.
_OUTDATED = """
WITH concerned AS (
    SELECT fov_id FROM changed UNION SELECT fov_id FROM stored.footprints SEMI JOIN files USING (file_id)
),
describers AS (
    SELECT fov_id, spectrum_id, rank, file_id FROM stored.spectra SEMI JOIN concerned USING (fov_id)
    WHERE spectrum_id NOT IN (SELECT id FROM stored.superseded)
    UNION ALL
    SELECT fov_id, NULL, rank, file_ids[1] FROM stored.profiles SEMI JOIN concerned USING (fov_id)
    WHERE kind <> 'retrieval' AND derived_from IS NULL AND profile_id NOT IN (SELECT id FROM stored.superseded)
),
best AS (
    FROM describers
    QUALIFY row_number() OVER (PARTITION BY fov_id ORDER BY spectrum_id IS NULL, rank DESC, file_id DESC) = 1
)
SELECT fov_id, best.spectrum_id, best.file_id
FROM concerned LEFT JOIN best USING (fov_id) LEFT JOIN stored.footprints f USING (fov_id)
WHERE f.spectrum_id IS DISTINCT FROM best.spectrum_id OR f.spectrum_id IS NULL AND (
    f.file_id IN (FROM files) OR best.file_id IN (FROM files) OR f.rank = $withdrawn OR best.file_id IS NULL
)
"""
_LAST_READ = """
SELECT arg_max(path, run_id) AS path, arg_max_null(read_with, run_id) FILTER (format IS NOT NULL) AS read_with
FROM stored.source_files WHERE file_id = $id
"""
_UNUSED_PLACES = """
FROM stored.stations SEMI JOIN (
    SELECT site, round(latitude, 2) AS latitude, round(longitude, 2) AS longitude FROM gone
    EXCEPT
    SELECT site, round(latitude, 2), round(longitude, 2) FROM stored.profiles
    WHERE kind = 'sonde' AND derived_from IS NULL
      AND profile_id NOT IN (SELECT id FROM stored.superseded WHERE withdrawn)
) USING (site, latitude, longitude)
"""


def redescribe_footprints(
    transaction: Transaction, file_ids: set[str], changed_fov_ids: list[str], given: list[pd.DataFrame]
) -> tuple[pd.DataFrame, list[str]]:
    """`given` are the footprints that the files gave now. Returns the rows that it wrote, and warnings."""
    outdated = transaction.frame(
        _OUTDATED,
        changed=pa.table({"fov_id": pa.array(changed_fov_ids, pa.string())}),
        files=pa.table({"file_id": pa.array(sorted(file_ids), pa.string())}),
        withdrawn=WITHDRAWN,
    ).astype("str")
    rows = _fitting(outdated, given or [transaction.frame("FROM layout.footprints")])
    warnings = []
    # A spectrum that has come back was described in a row that its rival wrote over. Only its file has that.
    lacking = outdated[~outdated["fov_id"].isin(rows["fov_id"])]
    for file_id, own in lacking.groupby("file_id"):
        if file_id in file_ids:
            continue
        [(path, read_with)] = transaction.frame(_LAST_READ, id=file_id).to_numpy()
        found = list(_footprints_in(transaction, Path(path), str(file_id), read_with))
        if found:
            rows = pd.concat([rows, _fitting(own, found)])
        elif own["spectrum_id"].notna().any():
            warnings.append(f"{path}: its spectra count again, but it is gone or changed. Ingest it with --again.")
    undescribed = transaction.frame(
        "SELECT f.* REPLACE (NULL::VARCHAR AS spectrum_id, "
        "CASE WHEN u.file_id IS NULL OR u.spectrum_id IS NOT NULL THEN $withdrawn ELSE '' END AS rank) "
        "FROM stored.footprints f JOIN u USING (fov_id)",
        u=outdated[~outdated["fov_id"].isin(rows["fov_id"])],
        withdrawn=WITHDRAWN,
    )
    new = transaction.frame(
        "(FROM described UNION ALL FROM undescribed) EXCEPT (FROM stored.footprints SEMI JOIN outdated USING (fov_id)) "
        "ORDER BY fov_id",
        described=transaction.conformed("footprints", rows),
        undescribed=transaction.conformed("footprints", undescribed),
        outdated=outdated,
    )
    transaction.remove("footprints", new[["fov_id"]])
    transaction.append("footprints", new)
    return new, warnings


def _fitting(outdated: pd.DataFrame, given: list[pd.DataFrame]) -> pd.DataFrame:
    """Of the given footprints, those of the right spectrum or, where there is none, of the right file."""
    rows = pd.concat(given, ignore_index=True).astype(dict.fromkeys(("fov_id", "spectrum_id", "file_id"), "str"))
    wanted = outdated.set_index("fov_id").reindex(rows["fov_id"]).reset_index()
    of_product = rows["spectrum_id"].isna() & wanted["spectrum_id"].isna() & (rows["file_id"] == wanted["file_id"])
    return rows[(rows["spectrum_id"] == wanted["spectrum_id"]) | of_product].drop_duplicates("fov_id", keep="last")


def _footprints_in(transaction: Transaction, path: Path, file_id: str, read_with: object) -> Iterator[pd.DataFrame]:
    """As the file gives them with the flags that it was last read with. Nothing if it is no longer there."""
    flags = json.loads(read_with) if isinstance(read_with, str) else {}
    options = ReadOptions(**{each.name: flags[each.name] for each in fields(ReadOptions) if each.name in flags})
    batches: list[pa.Table] = []

    def keep_footprints(tables: dict[str, pa.Table]) -> None:
        if "footprints" in tables:
            batches.append(tables["footprints"])

    gatherer = Gatherer(transaction, flags.get("simulated", False), keep_footprints, ScanLines(transaction).relabelled)
    with ONE_READER:
        for file in files_in(path, options, Selection()):
            if not (file.item.has_content and checksum(file.item.local) == file_id):
                continue
            for content in file.contents(Selection(), FileOutcome(file.item.label)):
                if isinstance(content, Spectra):
                    gatherer.add_spectra(content, file_id)
                elif isinstance(content, Profiles):
                    gatherer.add_profiles(content, [file_id])
                elif isinstance(content, Products):
                    gatherer.add_products(content, file_id)
    gatherer.flush()
    return (batch.to_pandas() for batch in batches)


def forget_launch_places(transaction: Transaction, withdrawn_sondes: pd.DataFrame) -> bool:
    """Those from which no other sonde was launched. Returns whether there were any."""
    gone = withdrawn_sondes[["site", "latitude", "longitude"]].dropna()
    if gone.empty:
        return False
    rows = transaction.frame(_UNUSED_PLACES, gone=gone)
    transaction.remove("stations", rows[["site", "latitude", "longitude"]])
    transaction.append("stations", rows[rows["file_id"].notna()])  # a list's row stays
    return len(rows) > 0
