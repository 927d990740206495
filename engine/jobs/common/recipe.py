"""What all recipes share. A recipe holds everything that decides a result's numbers, and its hash is the version."""

from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field

from ....errors import ObscalcError
from ....sql import Version
from ...physics.instruments import DEFAULT_INSTRUMENT, Instrument, instrument_named


def instrument_of(version: Version) -> Instrument:
    """Of a version that is made from spectra."""
    return instrument_named(version.settings.get("instrument"))


class Recipe(BaseModel):
    """A field that names a parent holds that version's id. With `Field(exclude=True)` it is not among the settings."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    KIND: ClassVar[str]
    REVISION: ClassVar[int]  # raised whenever the same recipe would give other numbers
    PARENTS: ClassVar[tuple[str, ...]] = ()  # the fields that name them, in the order in which they are hashed

    def as_settings(self) -> dict[str, Any]:
        return self.model_dump()

    def parent_ids(self) -> tuple[str, ...]:
        named = (getattr(self, name) for name in self.PARENTS)
        return tuple(version_id for version_id in named if version_id is not None)

    def version(self, inputs: str | None = None) -> Version:
        """`inputs` is the hash of the exact input set, for a result that is fitted to data."""
        return Version(self.KIND, self.REVISION, self.as_settings(), self.parent_ids(), inputs)

    @classmethod
    def of(cls, version: Version) -> Self:
        """The recipe of a stored version, whichever release made it."""
        among_settings = [version.settings[name] for name in cls.PARENTS if name in version.settings]
        other_ids = [version_id for version_id in version.parents if version_id not in among_settings]
        other_names = [name for name in cls.PARENTS if name not in version.settings]
        return cls(**version.settings, **dict(zip(other_names, other_ids, strict=False)))

    @classmethod
    def is_outdated(cls, version: Version) -> bool:
        """Whether this release has another algorithm or another forward model than made it."""
        if version.revision != cls.REVISION:
            return True
        if "model" not in cls.model_fields:
            return False
        from ...forward.model import shipped_revision  # here, so that collocation does not wait for the compiler

        return bool(version.settings["model"] != shipped_revision(instrument_of(version)))

    @classmethod
    def to_continue(cls, version: Version) -> Self:
        """As `of`, for adding results. One version never holds the numbers of two algorithms."""
        if cls.is_outdated(version):
            raise ObscalcError(
                f"The {version.kind} {version.id} is of an earlier release. obscalc update makes it anew."
            )
        return cls.of(version)


class RecipeOnSpectra(Recipe):
    """Of a version that belongs to one instrument. The default one is not among the settings, which keeps its ids."""

    instrument: str = Field(DEFAULT_INSTRUMENT.name, exclude_if=lambda name: name == DEFAULT_INSTRUMENT.name)

    @property
    def sounder(self) -> Instrument:
        return instrument_named(self.instrument)


ChannelRanges = list[list[int]]  # each is a first and a last channel
