"""All that users' programs may rely on. `python tests/support/surface.py` adds what is new to tests/surface.txt."""

import dataclasses
import inspect
import tempfile
import typing
from importlib import import_module
from pathlib import Path

import pydantic
import typer

from obscalc.cli.main import app
from obscalc.sql import Archive
from obscalc.sql.settings import Settings

LIST = Path(__file__).parents[1] / "surface.txt"
_OWN = "database_name = 'archive' AND schema_name = 'main' AND NOT internal"


def _of_function(title, function):
    """An argument that can be given by position keeps its position, and one that has a default keeps it."""
    arguments = inspect.signature(function).parameters.values()
    yield (
        f"function {title}",
        [
            f"{place}:" * (each.kind != each.KEYWORD_ONLY) + each.name + "?" * (each.default is not each.empty)
            for place, each in enumerate(arguments)
        ],
    )
    returned = inspect.signature(function).return_annotation
    for kind in (returned, *typing.get_args(returned)):
        if dataclasses.is_dataclass(kind):
            yield from _of_class(kind.__name__, kind)


def _of_class(title, kind):
    fields = [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    yield f"class {title}", sorted({name for name in (*fields, *dir(kind)) if not name.startswith("_")})


def _of_settings(section, model):
    yield f"settings {section}", list(model.model_fields)
    for name, field in model.model_fields.items():
        if inspect.isclass(field.annotation) and issubclass(field.annotation, pydantic.BaseModel):
            yield from _of_settings(f"{section}.{name}", field.annotation)


def _entries(archive):
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}", [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
    for module in map(import_module, (f"obscalc.{name}" for name in ("dashboard", "demo", "engine", "ingest", "sql"))):
        for name in module.__all__:
            if inspect.isfunction(value := getattr(module, name)):
                yield from _of_function(f"{module.__name__}.{name}", value)
            else:
                yield f"name {module.__name__}.{name}", []
                yield from _of_class(name, value) if inspect.isclass(value) else ()
    for method in ("__init__", "query", "cursor"):
        yield from _of_function(f"Archive.{method}", getattr(Archive, method))
    yield from _of_settings("obscalc.toml", Settings)
    for kind, query in (
        ("view", f"SELECT table_name, list(column_name ORDER BY column_index) FROM duckdb_columns() WHERE {_OWN}"),
        ("macro", f"SELECT function_name, any_value(parameters) FROM duckdb_functions() WHERE {_OWN}"),
    ):
        yield from ((f"{kind} {name}", list(parts)) for name, parts in archive.query(f"{query} GROUP BY 1").to_numpy())


def present():
    with tempfile.TemporaryDirectory() as folder:
        with (archive := Archive(folder)).write("test", create=True):
            pass
        return dict(_entries(archive))


def listed():
    return {
        title: parts.split() for title, _, parts in (line.partition(" =") for line in LIST.read_text().splitlines())
    }


if __name__ == "__main__":
    old, new = listed(), present()
    both = {title: dict.fromkeys([*old.get(title, []), *new.get(title, [])]) for title in sorted(old | new)}
    LIST.write_text("".join(" ".join([title, "=", *parts]) + "\n" for title, parts in both.items()))
