"""The recipe of an experiment."""

from pydantic import Field

from ....sql import settings
from ..common.recipe import Recipe


class ExperimentRecipe(Recipe, settings.Retrieval):
    KIND = "experiment"
    REVISION = 1
    PARENTS = ("tuning", "regression")

    tuning: str = Field(exclude=True)
    regression: str | None = Field(None, exclude=True)  # gives the first guess
    scenes: int  # how many of the tuning's held-out scenes
