"""Versions: recipes that are known by the hash of their content."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any


def digest(content: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return digest_of_text(json.dumps(content, sort_keys=True))


def digest_of_text(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Version:
    kind: str
    revision: int  # of the algorithm; raised whenever the same recipe would give other numbers
    settings: Mapping[str, Any]
    parents: tuple[str, ...] = ()
    inputs: str | None = None  # the hash of the exact input set, for a result that is fitted to data

    @cached_property
    def id(self) -> str:
        return digest(asdict(self))

    @property
    def recipe(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @classmethod
    def from_recipe(cls, recipe: str) -> "Version":
        fields = json.loads(recipe)
        return cls(**fields | {"parents": tuple(fields["parents"])})
