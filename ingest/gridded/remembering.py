"""What the archive remembers of gridded files, and how it finds them again."""

from collections.abc import Callable, Collection
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats
from ...errors import BadInput
from ...sql.columns import arrays_of, list_column
from ...sql.snapshot import Snapshot
from ...sql.versions import checksum
from ...sql.writing.transaction import Transaction
from ..readers import ecmwf_netcdf, grib
from ..records import GridFields
from ..unpacking import unpacked
from .grids import Grid

_LAST_PLACES = """
SELECT file_id, arg_max(path, (run_id, path)) FROM stored.source_files
SEMI JOIN stored.grid_fields USING (file_id) GROUP BY ALL
"""
_ARRIVALS = "SELECT DISTINCT file_id, run_id, file_number FROM stored.grid_fields SEMI JOIN forgotten USING (file_id)"


class FieldRegister:
    """Notes where each field is, with the grids and model levels that fields share."""

    def __init__(self, transaction: Transaction, simulated: bool) -> None:
        self._transaction, self._simulated = transaction, simulated
        self._paths: dict[str, str] = dict(transaction.frame(_LAST_PLACES).to_numpy())
        self._ids = set(
            transaction.column("SELECT grid_id FROM stored.grids UNION SELECT levels_id FROM stored.hybrid_levels")
        )
        self._rows: list[pd.DataFrame] = []
        self.offered: list[str] = []  # the gridded files of this run
        self.forgotten: list[str] = []  # those that are read again

    def forget(self, file_id: str) -> bool:
        """So that its fields can be added anew. Returns whether it is a gridded file that the archive knows."""
        if self._paths.pop(file_id, None) is None:
            return False
        self.forgotten.append(file_id)
        return True

    def offer_again(self, file_id: str, path: str) -> str | None:
        """Where the file was last seen, if it is a gridded one that the archive knows."""
        if (known_at := self._paths.get(file_id)) is not None:
            self.offered.append(file_id)
            self._paths[file_id] = path
        return known_at

    def add(self, fields: GridFields, file_id: str, path: str) -> int:
        """Returns the count of fields that are new."""
        if file_id in self._paths:
            return 0
        self._paths[file_id] = path
        self.offered.append(file_id)
        self._rows.append(fields.rows.assign(file_id=file_id, file_number=len(self._rows), simulated=self._simulated))
        for grid_id in sorted(fields.grids.keys() - self._ids):
            grid = fields.grids[grid_id]
            points = {"latitude": list_column([grid.latitude_deg]), "longitude": list_column([grid.longitude_deg])}
            self._transaction.append(
                "grids", {"grid_id": grid_id, "declared_step_deg": grid.declared_step_deg} | points
            )
        for levels_id in sorted(fields.hybrid_coefficients.keys() - self._ids):
            a_pa, b = (list_column([half]) for half in np.split(fields.hybrid_coefficients[levels_id], 2))
            self._transaction.append("hybrid_levels", {"levels_id": levels_id, "a_pa": a_pa, "b": b})
        self._ids.update(fields.grids, fields.hybrid_coefficients)
        return len(fields.rows)

    def write(self) -> None:
        """A file that was read again keeps its place in the order of arrival."""
        forgotten = pd.DataFrame({"file_id": pd.Series(self.forgotten, dtype="str")})
        arrivals = self._transaction.frame(_ARRIVALS, forgotten=forgotten).set_index("file_id")
        self._transaction.remove("grid_fields", forgotten)
        if self._rows:
            rows = pd.concat(self._rows, ignore_index=True).assign(run_id=self._transaction.run_id)
            for name in ("run_id", "file_number"):
                rows[name] = rows["file_id"].map(arrivals[name]).fillna(rows[name]).astype(int)
            self._transaction.append("grid_fields", rows)


class RememberedFiles:
    """Finds each file again, unpacks it if need be, and makes sure that it has not changed."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._open: dict[str, tuple[ExitStack, Callable[[Any], Floats] | None]] = {}
        self._grids: dict[str, Grid] = {}

    def grid(self, grid_id: str) -> Grid:
        if grid_id not in self._grids:
            stored = self._snapshot.arrow("FROM stored.grids WHERE grid_id = $id", id=grid_id)
            latitude, longitude = (arrays_of(stored[name])[0] for name in ("latitude", "longitude"))
            self._grids[grid_id] = Grid(latitude, longitude, stored["declared_step_deg"][0].as_py() or np.nan)
        return self._grids[grid_id]

    def hybrid_coefficients(self, levels_id: str) -> list[Floats]:
        stored = self._snapshot.arrow("SELECT a_pa, b FROM stored.hybrid_levels WHERE levels_id = $id", id=levels_id)
        return [arrays_of(column)[0] for column in stored.columns]

    def values(self, field: Any) -> Floats:
        """At every point of the field's grid."""
        try:
            if field.file_id not in self._open:
                self._open[field.file_id] = stack, _ = ExitStack(), None
                self._open[field.file_id] = stack, self._opened(field, stack)
            if (read := self._open[field.file_id][1]) is None:
                raise BadInput("gone or changed since it was ingested, so it gives no more profiles. Ingest it again.")
            return read(field)
        except BadInput as error:
            raise BadInput(f"{field.path}: {error}") from None

    def close_all_but(self, file_ids: Collection[str] = ()) -> None:
        """A year of daily zip files must not lie unpacked all at once."""
        for file_id in [file_id for file_id in self._open if file_id not in file_ids]:
            self._open.pop(file_id)[0].close()

    @staticmethod
    def _opened(field: Any, stack: ExitStack) -> Callable[[Any], Floats] | None:
        items = stack.enter_context(closing(unpacked(Path(field.path))))
        same = (item.local for item in items if item.has_content and checksum(item.local) == field.file_id)
        if (local := next(same, None)) is None:
            return None
        reader = grib.field_reader if field.netcdf_variable is None else ecmwf_netcdf.field_reader
        return stack.enter_context(reader(local))
