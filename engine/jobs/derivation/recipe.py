"""The recipe of derived sondes."""

from ..common.recipe import Recipe


class DerivationRecipe(Recipe):
    KIND = "derivation"
    REVISION = 1

    method: str
