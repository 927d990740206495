"""The worked queries."""

from pathlib import Path


def worked_queries() -> dict[str, str]:
    """By title."""
    parts = Path(__file__).with_name("examples.sql").read_text("utf-8").removeprefix("-- ").split("\n\n-- ")
    return {title: sql.strip().removesuffix(";") for title, sql in (part.split("\n", 1) for part in parts)}
