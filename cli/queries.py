"""Commands that print a table."""

import csv
import json
import math
import sys
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from .. import engine
from .common import DEFAULT_ARCHIVE, ArchiveOption, say, warn

_TABLE_ROWS = 200
_WIDEST_CELL = 100
Format = Literal["table", "csv", "json"]


def sql(
    query: Annotated[str, typer.Argument(help="One query in DuckDB's SQL. Try: SHOW TABLES")],
    output: Annotated[
        Format, typer.Option("--format", help="CSV and JSON give every row at full precision.")
    ] = "table",
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Run read-only SQL on the archive."""
    from ..sql import Archive

    with Archive(archive).cursor(query) as cursor:
        names = [column[0] for column in cursor.description]
        rows = (row for batch in iter(lambda: cursor.fetchmany(10_000), []) for row in batch)
        {"table": _print_table, "csv": _print_csv, "json": _print_json}[output](names, rows)
    if Archive(archive).holds_simulated_data():
        warn("note: this archive holds SIMULATED data.")


def _print_csv(names: list[str], rows: Iterator[tuple[Any, ...]]) -> None:
    from ..sql.spreadsheets import defused

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(defused, names))
    writer.writerows(
        [json.dumps(_plain(v)) if isinstance(v, bool | list | dict) else defused(v) for v in row] for row in rows
    )


def _print_json(names: list[str], rows: Iterator[tuple[Any, ...]]) -> None:
    # A join can repeat a column's name, and an object cannot repeat a key.
    keys = [
        f"{name}_{names[:index].count(name)}" if name in names[:index] else name for index, name in enumerate(names)
    ]
    sys.stdout.write("[")
    for index, row in enumerate(rows):
        sys.stdout.write(("," if index else "") + "\n" + json.dumps(dict(zip(keys, map(_plain, row), strict=True))))
    sys.stdout.write("\n]\n")


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    match value:
        case list() | tuple():
            return [_plain(each) for each in value]
        case dict():
            return {str(key): _plain(each) for key, each in value.items()}
        case float() | Decimal():
            return float(value) if math.isfinite(value) else None
        case date():
            return value.isoformat()
        case None | int() | str():
            return value
    return str(value)


def _print_table(names: list[str], rows: Iterator[tuple[Any, ...]]) -> None:
    shown = list(islice(rows, _TABLE_ROWS))
    if names == ["explain_key", "explain_value"]:
        say("\n".join(plan for _, plan in shown))
        return
    columns = []
    for index, name in enumerate(names):
        cells = [_cell(row[index]) for row in shown]
        width = max(map(len, [name, *cells]))
        align = str.rjust if any(isinstance(row[index], int | float | Decimal) for row in shown) else str.ljust
        columns.append([align(text, width) for text in (name, "-" * width, *cells)])
    for line in zip(*columns, strict=True):
        say("  ".join(line).rstrip())
    if next(rows, None) is not None:
        warn(f"note: only the first {_TABLE_ROWS} rows are shown. --format csv gives all.")


def _cell(value: Any) -> str:
    text = "NULL" if value is None else f"{value:.6g}" if isinstance(value, float) else " ".join(str(value).split())
    return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 1] + "…"


def decompose(
    fov_id: Annotated[str, typer.Argument(help="A footprint, as in the view footprints.")],
    subspaces: Annotated[str, typer.Option(metavar="N", help="As made by obscalc subspaces.")],
    scores: Annotated[bool, typer.Option("--scores", help="Print its principal-component scores instead.")] = False,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Print a spectrum's reconstructed radiances and its four components."""
    parts = engine.decompose(archive, subspaces, fov_id)
    (parts.scores if scores else parts.channels).to_csv(sys.stdout, index=False, lineterminator="\n")
    if parts.simulated:
        warn("note: this is from SIMULATED data.")


def spectrum(
    profile: Annotated[Path, typer.Argument(metavar="PROFILE.csv", help="pressure_hpa, temperature_k and a humidity.")],
    zenith: Annotated[float, typer.Option(min=0, max=70, metavar="DEG", help="The satellite's zenith angle.")],
    skin: Annotated[float, typer.Option(min=150, max=400, metavar="K", help="The skin temperature.")],
    emissivity: Annotated[float | None, typer.Option(min=0, max=1, metavar="E", help="Default: the sea's.")] = None,
    day: Annotated[
        datetime, typer.Option("--date", metavar="D", show_default="2020-01-01", help="Sets CO2, N2O and CH4.")
    ] = datetime(2020, 1, 1),
    co2: Annotated[float | None, typer.Option(min=150, max=1000, metavar="PPM", help="In place of the date's.")] = None,
    instrument: Annotated[
        str, typer.Option(metavar="I", help="iasi, airs, cris or cris-fsr. CrIS comes Hamming-apodised.")
    ] = "iasi",
) -> None:
    """Print the calculated clear-sky spectrum of one profile."""
    from ..ingest import read_levels

    table = engine.spectrum(
        read_levels(profile), zenith, skin, emissivity=emissivity, date=day, co2_ppm=co2, instrument=instrument
    )
    table.to_csv(sys.stdout, index=False, lineterminator="\n")
