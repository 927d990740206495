"""The recipe of a retrieval."""

from typing import Any

from pydantic import Field

from ....sql import settings
from ...subspaces.spaces import Projection
from ..common.recipe import ChannelRanges, RecipeOnSpectra

_ONLY_OF_ESTIMATION = {"state", "components", "ozone", "first_guess", "errors", "projection"}


class RetrievalRecipe(RecipeOnSpectra, settings.Retrieval):
    KIND = "retrieval"
    REVISION = 5
    PARENTS = ("tuning", "regression", "subspaces", "cloud_screen")

    method: str
    tuning: str | None
    regression: str | None  # the method itself, or the first guess of optimal estimation
    subspaces: str | None
    cloud_screen: str | None = None  # earlier revisions had none
    excluded_channels: ChannelRanges = Field(default_factory=list)
    bias_correction: bool
    errors: str = "noise"
    projection: Projection | None = None
    surface: settings.Surface
    model: str  # the hash of the shipped tables

    def as_settings(self) -> dict[str, Any]:
        """A setting that the method does not read must not make another version."""
        return self.model_dump(exclude=_ONLY_OF_ESTIMATION if self.method == "eof" else None)
