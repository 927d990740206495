"""Spectra and profiles out of the archive, a batch at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...sql.columns import arrays_of
from ...sql.snapshot import Snapshot
from ..forward.completion import SONDE_HUMIDITY_TOP_HPA, Sounding
from ..physics.arrays import Floats
from ..physics.ascent import usable
from ..physics.instrument import CHANNEL_COUNT, band_of

_BATCH = 500


@dataclass(frozen=True)
class Observed:
    row: Any  # a row of the frame that was asked for, with its columns as attributes
    radiance: Floats  # on all channels, NaN where it is missing or its band is flagged


def observed_batches(snapshot: Snapshot, footprints: pd.DataFrame) -> Iterator[list[Observed]]:
    """`footprints` has the columns fov_id and spectrum_id. Sorted by fov_id, each batch reads only its own part."""
    sets = snapshot.arrow("FROM stored.channel_sets")
    channels = dict(
        zip(sets["channel_set_id"].to_pylist(), (c.astype(int) for c in arrays_of(sets["channels"])), strict=True)
    )
    scales = dict(zip(channels, arrays_of(sets["radiance_per_count"]), strict=True))
    for start in range(0, len(footprints), _BATCH):
        batch = footprints.iloc[start : start + _BATCH]
        stored = snapshot.arrow(
            "FROM stored.spectra SEMI JOIN wanted USING (spectrum_id) WHERE fov_id BETWEEN $first AND $last",
            wanted=batch[["spectrum_id"]],
            first=batch["fov_id"].min(),
            last=batch["fov_id"].max(),
        )
        described = stored.select(["spectrum_id", "channel_set_id", "bad_bands"]).to_pylist()
        radiances = {}
        for about, counts, given in zip(
            described, arrays_of(stored["counts"]), arrays_of(stored["radiance"]), strict=True
        ):
            own = channels[about["channel_set_id"]]
            values = counts * scales[about["channel_set_id"]] if len(counts) else given
            radiances[about["spectrum_id"]] = radiance = np.full(CHANNEL_COUNT, np.nan)
            radiance[own - 1] = np.where(about["bad_bands"] & (1 << (band_of(own) - 1)), np.nan, values)
        yield [Observed(row, radiances[row.spectrum_id]) for row in batch.itertuples()]


def calculated_spectra(snapshot: Snapshot, calculation_ids: Iterable[str]) -> dict[str, Floats]:
    """By id: the radiance from a user's own model on all channels, NaN where it gives none."""
    stored = snapshot.arrow(
        "SELECT id, channels, radiance FROM stored.calculations SEMI JOIN wanted USING (id)",
        wanted=pa.table({"id": list(calculation_ids)}),
    )
    spectra = {key: np.full(CHANNEL_COUNT, np.nan) for key in stored["id"].to_pylist()}
    for spectrum, channels, radiance in zip(spectra.values(), *map(arrays_of, stored.columns[1:]), strict=True):
        spectrum[channels.astype(int) - 1] = radiance
    return spectra


def profile_fields(
    snapshot: Snapshot, profile_ids: Iterable[str], level_columns: Iterable[str]
) -> dict[str, dict[str, Any]]:
    """By id: each profile's kind and surface pressure, and the named columns of its levels as arrays.

    A value that quality control has ruled out is NaN.
    """
    ids, names = sorted(set(profile_ids)), list(level_columns)
    if not ids:
        return {}
    stored = snapshot.arrow(
        f"SELECT profile_id, kind, coalesce(surface_pressure_hpa, 'nan') AS surface_pressure_hpa, level_marks, "
        f"{', '.join(names)} FROM stored.profiles SEMI JOIN wanted USING (profile_id) "
        "WHERE profile_id BETWEEN $first AND $last",
        wanted=pa.table({"profile_id": ids}),
        first=ids[0],
        last=ids[-1],
    )
    levels = {name: arrays_of(stored[name]) for name in names}
    marks = arrays_of(stored["level_marks"])
    return {
        head["profile_id"]: head | {name: usable(name, levels[name][index], marks[index]) for name in names}
        for index, head in enumerate(stored.drop_columns([*names, "level_marks"]).to_pylist())
    }


def read_soundings(snapshot: Snapshot, profile_ids: Iterable[str]) -> dict[str, Sounding]:
    names = ("pressure_hpa", "temperature_k", "specific_humidity", "ozone_ppmv")
    return {
        profile_id: Sounding(
            **{name: fields[name] if len(fields[name]) else np.nan * fields["pressure_hpa"] for name in names},
            surface_pressure_hpa=fields["surface_pressure_hpa"],
            humidity_top_hpa=SONDE_HUMIDITY_TOP_HPA if fields["kind"] == "sonde" else 0.0,
        )
        for profile_id, fields in profile_fields(snapshot, profile_ids, names).items()
    }
