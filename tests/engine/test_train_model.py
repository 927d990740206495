"""Rebuilding all the shipped tables, with the fast model cut down to a few channels."""

import numpy as np
import pytest

from obscalc.engine.forward.ancillary import DATA
from obscalc.engine.forward.training import build
from obscalc.engine.physics.instruments.iasi import IASI
from obscalc.errors import ObscalcError

FOLDERS = ("spectroscopy", "climatology", "iasi", "surface")


def linked(data, target, folders):
    target.mkdir()
    for name in folders:
        (target / name).symlink_to(data / name)
    return target


@pytest.mark.slow
def test_all_tables_are_written_and_without_their_sources_the_maps_are_the_shipped_ones(data, tmp_path, monkeypatch):
    monkeypatch.setitem(vars(IASI), "blocks", [np.arange(2000, 2008)])
    monkeypatch.setattr(build, "SCENE_COUNT", 100)
    monkeypatch.setattr(build.thinning, "SCENE_COUNT", 100)
    output = tmp_path / "tables"
    build.train_model(linked(data, tmp_path / "data", FOLDERS), output)
    assert {table.name for table in output.iterdir()} == {
        table.name for table in DATA.glob("*.npz") if "model_" not in table.name
    }
    assert (output / "geography.npz").read_bytes() == (DATA / "geography.npz").read_bytes()


@pytest.mark.parametrize(("folders", "missing"), [(FOLDERS[:-1], "emissivity.parquet"), (FOLDERS, "etopo5.cdf")])
def test_a_missing_file_is_named_and_nothing_is_written(data, tmp_path, folders, missing):
    partial = linked(data, tmp_path / "data", folders)
    if missing == "etopo5.cdf":
        (partial / "maps").mkdir()
    with pytest.raises(ObscalcError, match=f"lacks a file that training needs.*{missing}"):
        build.train_model(partial, tmp_path / "tables")
    assert not (tmp_path / "tables").exists()
