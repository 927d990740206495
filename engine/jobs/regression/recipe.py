"""The recipe of an EOF regression."""

from ....sql import settings
from ..common.recipe import Recipe


class RegressionRecipe(Recipe, settings.Regression):
    KIND = "regression"
    REVISION = 1
    PARENTS = ("tuning",)

    tuning: str | None
    model: str  # the hash of the shipped tables
