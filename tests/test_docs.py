import pkgutil
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
import typer

from obscalc.cli.main import app
from obscalc.ingest import ingest

ROOT = Path(__file__).parents[1]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def commands_in(page):
    found = re.findall(r'^obscalc (sql ".*?"|[^\n]*)', "".join(examples(page, "sh")), re.DOTALL | re.MULTILINE)
    return [tuple(shlex.split(re.sub(r" > \S+\.csv", "", command), comments=True)) for command in found]


@pytest.mark.slow
def test_the_readme_and_the_tutorial_on_your_own_files(run, demo, tmp_path, monkeypatch):
    shutil.copytree(demo.files, tmp_path / "downloads")
    monkeypatch.chdir(tmp_path)
    commands = dict.fromkeys(each for page in ("README.md", "docs/tutorial.md") for each in commands_in(page))
    del commands["dashboard",]
    said = ""
    for command in commands:
        status, out, err = run(*command)
        assert status == 0, err
        said += out
    assert len(commands) > 10
    assert "Simulated Pacific" in said
    assert "SIMULATED" in (tmp_path / "report.html").read_text("utf-8")
    exec(examples("README.md", "python")[0], names := {})
    assert names["summary"].statistics["bias_se"].gt(0).any()
    assert names["retrieval"].averaging_kernel.trace() > 5


def test_every_other_command_in_the_docs_is_understood(tmp_path, monkeypatch):
    (tmp_path / "DATA").mkdir()
    monkeypatch.chdir(tmp_path)
    known = typer.main.get_command(app).commands
    shown = [command for page in (ROOT / "docs").glob("*.md") for command in commands_in(page)]
    assert len(shown) > 30
    for name, *arguments in shown:
        assert not known[name].make_context(name, arguments).args


@pytest.mark.parametrize(
    "sql",
    [sql for page in ("archive", "tuning", "validation", "monitoring") for sql in examples(f"docs/{page}.md", "sql")],
)
def test_the_worked_queries_answer(demo, sql):
    assert len(demo.archive.query(sql))


def test_the_example_table_is_one_sonde(archive, tmp_path):
    (path := tmp_path / "sonde.csv").write_text(examples("docs/tables.md", "csv")[0])
    assert ingest(archive, path).counts == {"sonde profiles": 1}


def test_the_index_of_equations_names_functions_and_tests_that_exist():
    rows = re.findall(r"\| `([\w.]+)` \| `(test_\w+)` \|", (ROOT / "docs/equations.md").read_text("utf-8"))
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests/engine").glob("*.py"))
    assert len(rows) > 20
    for function, test in rows:
        assert callable(pkgutil.resolve_name(f"obscalc.engine.{function}"))
        assert f"def {test}(" in tests


def test_the_generated_pages_are_current():
    for name, text in runpy.run_path(ROOT / "docs/references.py")["pages"]().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "Run: make docs"


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert anchor in {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}, anchor
