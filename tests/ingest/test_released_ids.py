"""IASI's ids must never change, or an archive would take what it has for something new.

The expected values were made by release 0.1.0.
"""

import hashlib

import numpy as np
import pandas as pd
import pytest

from obscalc.ingest import ingest
from support import iasi_files as iasi
from support.files import NIGHT, profile, put, saved, spectra

IDS = """
SELECT concat_ws(' ', fov_id, spectrum_id, channel_set_id, rank) AS id FROM stored.spectra
UNION ALL SELECT concat_ws(' ', id, subject) FROM stored.calculations
UNION ALL SELECT concat_ws(' ', profile_id, fov_id) FROM stored.profiles
ORDER BY id
"""


def count_and_hash(archive):
    ids = archive.query(IDS)["id"].tolist()
    return len(ids), hashlib.sha256("\n".join(ids).encode()).hexdigest()[:16]


def test_of_tables(archive):
    awkward = spectra(
        platform=["M01", 'Sim "é"', "Metop-C", "metop a", "Metop-B"],
        time=NIGHT + pd.to_timedelta([0, 1, 120_000, 1_000_000, 999_999], unit="us"),
        latitude=[-0.0, 1e-5, 45.12345678, -90, -1e-9],
        longitude=[359.5, 180, 0, 1 / 3, 20],
        scan_position=[1, 30, None, 2, 3],
        instrument="IASI-B",
    )
    whole = np.repeat([40.0, 4.0, 0.125], [2000, 3000, 3461])
    awkward["channels"] = [[1, 1021, 3577], [3577, 1, 1021], [5], None, [1, 1021, 3577]]
    awkward["radiance"] = [[45.5, -999, 4.5], [4.5, 45.5, 100.1], [50], whole, [45, 99, 4]]
    calculation = {"model": "own", "fov_id": "20200325T213000-B001", "profile_id": "p", "channels": [[1021, 1]]}
    calculation |= {"calculated_radiance": [[100.25, 45.5]], "skin_jacobian": [[0.9, 0.0]]}
    products = [profile(kind="product", source="a"), profile(kind="product", source="b", platform="Metop-B")]
    put(archive, awkward, pd.DataFrame(calculation), *products)
    assert count_and_hash(archive) == (8, "8238a84422047370")


def test_of_products_from_other_satellites(archive):
    put(archive, *(profile(kind="product", source=name, platform=name) for name in ("NPP", "aqua", "NOAA 20")))
    assert count_and_hash(archive) == (3, "0bb43ae64ece7239")


def test_of_native_files(archive, tmp_path):
    ingest(archive, saved(tmp_path, one=iasi.native_level_1(iasi.level_1_line())))
    assert count_and_hash(archive) == (120, "f102a685aad6662a")


@pytest.mark.parametrize(
    ("name", "expected"),
    [("l1c/ias1_240.bufr", (120, "1564f2dc60ab7b50")), ("l2/itwt_233.bufr", (62, "a30cc9bd5cf8f958"))],
)
def test_of_real_files(archive, data, name, expected):
    ingest(archive, data / "iasi" / name)
    assert count_and_hash(archive) == expected
