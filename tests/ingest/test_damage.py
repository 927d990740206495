"""Files cut and corrupted at random give whole records and clean refusals, and nothing else."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obscalc.errors import BadInput
from obscalc.ingest.product_rows import product_rows
from obscalc.ingest.profile_rows import level_lists, profile_row
from obscalc.ingest.readers import reader_for
from obscalc.ingest.records import Damage, Products, Profiles, ReadOptions, Spectra, Stations
from support import iasi_files as iasi
from support import sonde_files as sonde
from support.files import profile

SAMPLES = {
    "native Level 1C": iasi.native_level_1(iasi.GAP, iasi.level_1_line()),
    "native Level 2": iasi.native_level_2(iasi.GAP, iasi.level_2_line(version=3), version=3),
    "IGRA": (sonde.igra() + sonde.igra("2016 03 02 00")).encode(),
    "station list": sonde.STATION_LIST.encode(),
    "Wyoming listing": (sonde.wyoming_listing() + sonde.wyoming_listing("02")).encode(),
    "Wyoming CSV": sonde.wyoming_csv().encode(),
    "table": profile(site="a").to_csv(index=False).encode(),
}
# Most of a native file is radiances, in which any bytes are valid. These are where its structure is.
STRUCTURE = {
    "native Level 1C": [(0, 3330), (231_653, 231_800), (240_880, 241_060), (487_651, 487_750), (508_535, 508_548)],
    "native Level 2": [(0, 4300), (81_300, 83_000)],
}


def outcome(path, content):
    """The ids of the whole records, and the refusals. `Reader.read` lets through any fault that was not foreseen."""
    path.write_bytes(content)
    ids, refusals = set(), []
    try:
        for record in reader_for(path).read(path, ReadOptions()):
            if isinstance(record, Damage):
                refusals.append(record.message)
            elif isinstance(record, Spectra):
                ids |= set(record.footprints["fov_id"])
            elif isinstance(record, Profiles):
                rows = [profile_row(each, []) for each in record.profiles]
                level_lists(rows)
                ids |= {row.head["profile_id"] for row in rows}
            elif isinstance(record, Products):
                ids |= {key for each in record.sources for key in product_rows(each, [], simulated=False)["profile_id"]}
            elif isinstance(record, Stations):
                ids |= set(record.rows["site"])
    except BadInput as error:
        refusals.append(str(error))
    assert all(re.fullmatch(r"[^\n\r]{10,400}", refusal) for refusal in refusals), refusals
    return ids, refusals


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "file"


def places(name):
    return st.one_of(st.integers(first, last - 1) for first, last in STRUCTURE.get(name, [(0, len(SAMPLES[name]))]))


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=60)
@given(data=st.data())
def test_corruption_gives_only_clean_refusals(path, name, data):
    content = bytearray(SAMPLES[name])
    noise = st.binary(min_size=1, max_size=6) | st.text("0123456789 -.,#\n", min_size=1, max_size=6).map(str.encode)
    for place, new, removed in data.draw(
        st.lists(st.tuples(places(name), noise, st.none() | st.integers(0, 40)), min_size=1, max_size=3)
    ):
        content[place : place + (len(new) if removed is None else removed)] = new
    ids, refusals = outcome(path, content)
    assert ids or refusals


@pytest.mark.parametrize("name", ["native Level 1C", "native Level 2", "IGRA", "Wyoming listing"])
def test_a_cut_never_gives_half_a_record(path, name):
    whole, refusals = outcome(path, SAMPLES[name])
    assert whole and not refusals
    for length in np.random.default_rng(0).integers(0, len(SAMPLES[name]) - 20, 40):
        ids, refusals = outcome(path, SAMPLES[name][:length])
        assert ids < whole
        assert refusals or ids  # a cut between two soundings leaves a sound file


@pytest.mark.parametrize("name", ["station list", "Wyoming CSV", "table"])
@given(share=st.floats(0, 1))
def test_a_cut_table_gives_only_clean_refusals(path, name, share):
    ids, refusals = outcome(path, SAMPLES[name][: int(share * len(SAMPLES[name]))])
    assert ids or refusals
