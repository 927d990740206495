import re
import shlex
import shutil
from pathlib import Path

import pytest

from obscalc.ingest import ingest

ROOT = Path(__file__).parents[1]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_readme_on_your_own_files(run, demo, tmp_path, monkeypatch, capsys):
    shutil.copytree(demo.files, tmp_path / "downloads")
    monkeypatch.chdir(tmp_path)
    commands = re.findall(
        r'^obscalc (sql ".*?"|[^\n]*)', "".join(examples("README.md", "sh")), re.DOTALL | re.MULTILINE
    )
    assert len(commands) == 7
    for command in commands:
        if command != "dashboard":
            status, out, err = run(*shlex.split(command, comments=True))
            assert status == 0, err
    assert "Simulated Pacific" in out
    exec(examples("README.md", "python")[0], {})
    assert "reference_mean" in capsys.readouterr().out


@pytest.mark.parametrize("sql", examples("docs/archive.md", "sql"))
def test_the_worked_queries_answer(demo, sql):
    assert len(demo.archive.query(sql))


def test_the_example_table_is_one_sonde(archive, tmp_path):
    (path := tmp_path / "sonde.csv").write_text(examples("docs/tables.md", "csv")[0])
    assert ingest(archive, path).counts == {"sonde profiles": 1}
