import subprocess
import sys
import tomllib
from fnmatch import fnmatch
from pathlib import Path

ROOT = Path(__file__).parents[1]
PARTS = ("cli", "dashboard", "demo", "engine", "ingest", "sql")
SETUPTOOLS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


def source_files():
    return [
        path.relative_to(ROOT)
        for part in PARTS
        for path in (ROOT / part).rglob("*.*")
        if "__pycache__" not in path.parts
    ]


def test_every_package_is_listed():
    found = {".".join(("obscalc", *path.parent.parts)) for path in source_files() if path.suffix == ".py"}
    assert found | {"obscalc"} == set(SETUPTOOLS["packages"])


def test_every_data_file_is_shipped():
    patterns = [
        "/".join((*package.split(".")[1:], pattern))
        for package, own in SETUPTOOLS["package-data"].items()
        for pattern in own
    ]
    data_files = [path.as_posix() for path in source_files() if path.suffix != ".py"]
    assert [path for path in data_files if not any(fnmatch(path, pattern) for pattern in patterns)] == []


def test_the_citation_names_this_release():
    release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {release}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_command_starts_without_the_heavy_libraries():
    code = "import sys, obscalc.cli.main; print({'numpy', 'pandas', 'duckdb', 'streamlit'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
