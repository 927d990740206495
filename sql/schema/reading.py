"""Which tables a query may read, through any views and macros."""

import re
from functools import cache
from pathlib import Path

_DEFINITION = re.compile(r"^CREATE (?:VIEW|MACRO) (?:stored\.)?(?=\w)", re.MULTILINE)
_WORD = re.compile(r"(?<!\w)(?<!data/)\w+")  # the path of a file names its table, but does not read the view


def names_reached(sql: str) -> set[str]:
    """Every word of the query, of the views and macros that it names, and so on. Too many do no harm."""
    definitions = _words_of_definitions()
    reached = set[str]()
    new = set(_WORD.findall(sql.lower()))
    while new:
        reached |= new
        new = {word for name in new for word in definitions.get(name, ())} - reached
    return reached


@cache
def _words_of_definitions() -> dict[str, set[str]]:
    definitions: dict[str, set[str]] = {}
    for path in Path(__file__).parent.glob("*.sql"):
        without_comments = re.sub(r"^\s*--.*", "", path.read_text("utf-8"), flags=re.MULTILINE)
        for text in _DEFINITION.split(without_comments)[1:]:
            name, *words = _WORD.findall(text.lower())
            definitions.setdefault(name, set()).update(words)
    return definitions
