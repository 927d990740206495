"""Writes the pages that are made from the code: `make docs`."""

import tempfile
from pathlib import Path

import typer

from obscalc.cli.main import app
from obscalc.sql import Archive

NOTE = "`make docs` writes this page from the code."


def commands():
    lines = ["# Commands", "", f"{NOTE} The exit status is 0 when done, 1 when some input was refused or the work"]
    lines += ["could not be done, 2 for wrong usage, and 130 after Ctrl-C."]
    for name, command in typer.main.get_command(app).commands.items():
        context = typer.Context(command, info_name=f"obscalc {name}", terminal_width=116)
        lines += ["", f"## {name}", "", "```text", command.get_help(context), "```"]
    return "\n".join([*lines, ""])


def views(archive):
    public = "database_name = 'archive' AND schema_name = 'main' AND NOT internal"
    columns = archive.query(f"FROM duckdb_columns() WHERE {public} ORDER BY column_index")
    listed = archive.query(f"SELECT view_name, comment FROM duckdb_views() WHERE {public} ORDER BY 1").to_numpy()
    lines = ["# Views and their columns", "", f"{NOTE} [The archive](archive.md#views) says how they fit together."]
    for view, comment in listed:
        own = columns[columns["table_name"] == view]
        lines += ["", f"## {view}", "", f"{comment.rstrip('.')}.", ""]
        if view.endswith("_all") and view.removesuffix("_all") in listed[:, 0]:
            own = own[~own["column_name"].isin(columns["column_name"][columns["table_name"] == view[:-4]])]
            lines += [f"It has the columns of `{view[:-4]}`{', and:' if len(own) else '.'}", *[""] * bool(len(own))]
        lines += ["| Column | Type | Meaning |", "|---|---|---|"] * bool(len(own))
        lines += [f"| `{a}` | {b} | {c} |" for a, b, c in own[["column_name", "data_type", "comment"]].to_numpy()]
    return "\n".join([*lines, ""])


def pages():
    with tempfile.TemporaryDirectory() as folder:
        with (archive := Archive(folder)).write("docs", create=True):
            pass
        return {"commands.md": commands(), "views.md": views(archive)}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, "utf-8")
