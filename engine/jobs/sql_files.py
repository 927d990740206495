"""The jobs' longer queries, which lie beside them."""

from pathlib import Path


def sql_file(name: str) -> str:
    return Path(__file__).with_name(f"{name}.sql").read_text("utf-8")
