"""A mistake in obscalc.toml is named with its key."""

import re

import pytest

from obscalc.errors import ObscalcError
from obscalc.sql.settings import Section, Settings, read_settings


def tables(section=Settings, path=()):
    """Every table of settings, at any depth."""
    yield path, section
    for name, field in section.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            yield from tables(field.annotation, (*path, name))


@pytest.fixture
def refusal(tmp_path):
    def refusal(text):
        (path := tmp_path / "obscalc.toml").write_text(text, "utf-8")
        with pytest.raises(ObscalcError, match=f"^{re.escape(str(path))}: ") as raised:
            read_settings(tmp_path)
        return str(raised.value).removeprefix(f"{path}: ")

    return refusal


def test_an_unknown_key_is_refused_in_every_table(refusal):
    keys = [".".join((*path, "misspelt")) for path, _ in tables()]
    assert {"misspelt", "tuning.cloud.misspelt", "monitor.bt.misspelt"} <= set(keys)
    for key in keys:
        assert refusal(f"{key} = 1").startswith(f"{key}: no such setting")


def test_a_value_of_the_wrong_kind_is_named_for_every_key(refusal):
    keys = [".".join((*path, name)) for path, section in tables() for name in section.model_fields]
    assert len(keys) > 80
    assert [key for key in keys if not refusal(f"{key} = 12:30:00").startswith(f"{key}: ")] == []


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("[colocation.sonde]\nradius_km = 50", "colocation"),
        ("[collocation.sonde]\nradius-km = 50", "collocation.sonde.radius-km"),
        ('[ingest]\n"radius km" = 50', "ingest.radius km"),
        ('monitor.limits = [{ variable = "bt", most = 1, betwen = [1, 2] }]', "monitor.limits.betwen"),
        ('monitor.limits = [{ variable = "bt" }]', "monitor.limits.most"),
        ('ingest.keep = "some"', "ingest.keep"),
        ("ingest.sites = [[95, 10]]", "ingest.sites"),
        ("ingest.sites = [10393]", "ingest.sites"),
        ("collocation.sonde.radius_km = -1", "collocation.sonde.radius_km"),
        ("collocation.sonde.radius_km = nan", "collocation.sonde.radius_km"),
        ("collocation.sonde.radius_km = inf", "collocation.sonde.radius_km"),
        ("collocation.sonde.radius_km = true", "collocation.sonde.radius_km"),
        ('collocation.sonde.radius_km = "50 km"', "collocation.sonde.radius_km"),
        ("surface.emissivity = 1.5", "surface.emissivity"),
        ("tuning.components = 1.5", "tuning.components"),
        ("tuning.wavenumbers = []", "tuning.wavenumbers"),
        ("tuning.wavenumbers = [[980, 645]]", "tuning.wavenumbers"),
        ("retrieval.components = [30, 30]", "retrieval.components"),
        ('update.inputs = "downloads"', "update.inputs"),
    ],
)
def test_each_kind_of_mistake_is_named_with_its_key(refusal, text, key):
    assert refusal(text).startswith(f"{key}: ")


@pytest.mark.parametrize("text", ["[ingest]\nkeep = all", '[ingest]\nkeep = "all', "[ingest]\n[ingest]"])
def test_what_is_not_toml_is_named_with_its_line(refusal, text):
    assert "line 2" in refusal(f"{text}\n")
