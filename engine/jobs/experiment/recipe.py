"""The recipe of an experiment."""

from pydantic import Field

from ....sql import settings
from ..common.recipe import ChannelRanges, Recipe


class ExperimentRecipe(Recipe, settings.Retrieval):
    KIND = "experiment"
    REVISION = 2
    PARENTS = ("tuning", "regression")

    tuning: str = Field(exclude=True)
    regression: str | None = Field(None, exclude=True)  # gives the first guess
    excluded_channels: ChannelRanges = Field(default_factory=list)
    scenes: int  # how many of the tuning's held-out scenes
