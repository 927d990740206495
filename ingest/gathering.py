"""Spectra and profiles as the archive's rows, gathered so that many small inputs make few files."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np
import pandas as pd
import pyarrow as pa

from ..engine.physics.arrays import Booleans, Integers
from ..sql.columns import Rows, all_conformed, conformed, list_column, lists_from_flat
from ..sql.snapshot import Snapshot
from ..sql.versions import digest
from .footprints import OPTIONAL_COLUMNS, QUALITY_COLUMNS
from .instrument_rows import stored_name
from .product_rows import product_rows
from .profile_rows import ProfileRow, level_lists, profile_rows, rows_as_bytes
from .records import Products, Profiles, Spectra

BUFFER_BYTES = 32 << 20
_TABLES = ("channel_sets", "spectra", "flagged_channels", "footprints", "profiles")
_DESCRIPTION = ["latitude", "longitude", "simulated", *OPTIONAL_COLUMNS, *QUALITY_COLUMNS]


def _flags_as_bytes(flagged: Booleans) -> list[bytes]:
    """Empty for a spectrum with no flag, so that its id does not depend on whether its format has room for them."""
    return [np.packbits(row).tobytes() if row.any() else b"" for row in flagged]


class Gatherer:
    """It asks nothing of what the archive holds, so a worker can do this for one file by itself."""

    def __init__(
        self,
        snapshot: Snapshot,
        simulated: bool,
        on_full: Callable[[dict[str, pa.Table]], None],
        relabelled: Callable[[pd.DataFrame], dict[str, str]] = lambda footprints: {},
    ) -> None:
        self._layouts = {table: snapshot.layout(table) for table in _TABLES}
        self._simulated, self._on_full, self._relabelled = simulated, on_full, relabelled
        self._rows: dict[str, list[Rows]] = defaultdict(list)
        self._footprints: list[pd.DataFrame] = []
        self._profiles: list[ProfileRow] = []
        self._channel_sets: set[str] = set()
        self._buffered_bytes = 0

    def add_spectra(self, spectra: Spectra, file_id: str) -> None:
        scale, count = spectra.radiance_per_count, len(spectra.values)
        channel_set_id = self._add_channel_set(spectra)
        footprints = self._as_stored(spectra.footprints, file_id)
        # A subset of channels never takes the place of a whole spectrum.
        channel_count = len(spectra.channels) if scale is None else int(np.isfinite(scale).sum())
        rank = f"{channel_count:04d} {spectra.rank}"
        described = footprints[_DESCRIPTION].astype(float).round(5).fillna(np.inf).to_numpy()
        stored_values = np.ma.filled(spectra.values, np.iinfo(np.int16).min)
        fov_ids = footprints["fov_id"].tolist()
        flags = [b""] * count if spectra.flagged is None else _flags_as_bytes(spectra.flagged)
        shared = repeat(f"{channel_set_id}{rank}".encode(), count)
        parts = (map(str.encode, fov_ids), shared, rows_as_bytes(described), rows_as_bytes(stored_values), flags)
        ids = [hashlib.sha256(b"".join(own)).hexdigest()[:20] for own in zip(*parts, strict=True)]
        all_bands = (1 << len(spectra.instrument.band_first_channels)) - 1
        bad_bands = np.where(footprints["degraded"] == 1, all_bands, footprints["bad_bands"].fillna(0))
        self._footprints.append(footprints.assign(spectrum_id=ids, rank=rank))
        columns = {
            "spectrum_id": ids,
            "fov_id": pa.array(footprints["fov_id"], pa.string()),
            "channel_set_id": pa.repeat(channel_set_id, count),
            "rank": pa.repeat(rank, count),
            "bad_bands": bad_bands.astype(int),
            "radiance" if scale is None else "counts": list_column(spectra.values),
            "file_id": pa.repeat(file_id, count),
        }
        self._rows["spectra"].append(pa.table(columns))
        if spectra.flagged is not None:
            self._add_flagged_channels(ids, fov_ids, spectra.channels, spectra.flagged)
        self._grew(spectra.values.nbytes + 500 * count)

    def _add_channel_set(self, spectra: Spectra) -> str:
        scale = spectra.radiance_per_count
        content: list[object] = [spectra.channels.tolist(), None if scale is None else scale.tolist()]
        instrument = stored_name(spectra.instrument)
        channel_set_id = digest([*content, instrument, spectra.apodisation] if instrument else content)
        if channel_set_id not in self._channel_sets:
            self._channel_sets.add(channel_set_id)
            row = {
                "channel_set_id": channel_set_id,
                "channels": list_column([spectra.channels]),
                "radiance_per_count": None if scale is None else list_column([scale]),
                "instrument": instrument,
                "apodisation": spectra.apodisation,
            }
            self._rows["channel_sets"].append(row)
        return channel_set_id

    def _add_flagged_channels(self, ids: list[str], fov_ids: list[str], channels: Integers, flagged: Booleans) -> None:
        counts = flagged.sum(axis=1)
        lists = lists_from_flat(channels.astype(np.int16)[np.nonzero(flagged)[1]], counts)
        rows = pa.table({"spectrum_id": ids, "fov_id": fov_ids, "channels": lists})
        self._rows["flagged_channels"].append(rows.filter(counts > 0))

    def add_profiles(self, profiles: Profiles, file_ids: Sequence[str]) -> None:
        if profiles.footprints is not None:
            footprints = self._as_stored(profiles.footprints, file_ids[0])
            self._footprints.append(footprints.assign(spectrum_id=None, rank=profiles.profiles[0].rank))
        as_stored = [replace(each, simulated=True) if self._simulated else each for each in profiles.profiles]
        size_bytes = 0
        for row in profile_rows(as_stored, file_ids):
            self._profiles.append(row)
            size_bytes += 3000 + 8 * (len(row.levels) + 6) * len(row.levels["pressure_hpa"])
            if size_bytes > BUFFER_BYTES:
                self._grew(size_bytes)
                size_bytes = 0
        self._grew(size_bytes)

    def add_products(self, products: Products, file_id: str) -> None:
        footprints = self._as_stored(products.footprints, file_id)
        as_given, as_stored = products.footprints["fov_id"], footprints["fov_id"]
        sources = products.sources
        if not as_stored.equals(as_given):
            renamed = dict(zip(as_given.tolist(), as_stored.tolist(), strict=True))
            sources = [
                replace(each, heads=each.heads.assign(fov_id=each.heads["fov_id"].map(renamed))) for each in sources
            ]
        self._footprints.append(footprints.assign(spectrum_id=None, rank=sources[0].rank))
        self._gather_single_profiles()  # of two versions of a profile the later counts, so the order is kept
        size_bytes = 0
        for given in sources:
            rows = conformed(product_rows(given, [file_id], simulated=self._simulated), self._layouts["profiles"])
            self._rows["profiles"].append(rows)
            size_bytes += rows.nbytes
        self._grew(size_bytes)

    def _gather_single_profiles(self) -> None:
        if self._profiles:
            heads = pd.DataFrame([row.head for row in self._profiles])
            self._rows["profiles"].append(
                {str(name): each for name, each in heads.items()} | level_lists(self._profiles)
            )
        self._profiles = []

    def flush(self) -> None:
        if self._footprints:
            self._rows["footprints"].append(pd.concat(self._footprints, ignore_index=True))
        self._gather_single_profiles()
        tables = {table: all_conformed(batches, self._layouts[table]) for table, batches in self._rows.items()}
        self._rows, self._footprints, self._buffered_bytes = defaultdict(list), [], 0
        self._on_full(tables)

    def _as_stored(self, footprints: pd.DataFrame, file_id: str) -> pd.DataFrame:
        if renamed := self._relabelled(footprints):
            footprints = footprints.assign(fov_id=footprints["fov_id"].map(renamed).fillna(footprints["fov_id"]))
        return footprints.assign(file_id=file_id, simulated=footprints["simulated"] | self._simulated)

    def _grew(self, size_bytes: int) -> None:
        self._buffered_bytes += size_bytes
        if self._buffered_bytes > BUFFER_BYTES:
            self.flush()
