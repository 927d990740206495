"""The recipe of derived sondes."""

from ..common.recipe import Recipe


class DerivationRecipe(Recipe):
    KIND = "derivation"
    REVISION = 1

    method: str


class InterpolationRecipe(DerivationRecipe):
    """It has a revision of its own, so that corrected sondes keep their ids when only this method changes."""

    REVISION = 2

    method: str = "interpolated"
