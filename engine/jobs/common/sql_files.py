"""The jobs' longer queries, which lie beside them."""

from pathlib import Path


def sql_beside(module_file: str, name: str) -> str:
    """The query NAME.sql in the folder of a module, which passes its `__file__`."""
    return Path(module_file).with_name(f"{name}.sql").read_text("utf-8")
