"""The recipe of one site's error budgets."""

from pydantic import Field

from ....sql import settings
from ..common.recipe import Recipe


class BudgetRecipe(Recipe, settings.Assessment):
    KIND = "budget"
    REVISION = 2
    PARENTS = ("validation",)

    validation: str = Field(exclude=True)
    test: str
    site: str
    days: list[str | None]  # the first and the last, where there is a limit
    by: str | None  # the period of each budget
