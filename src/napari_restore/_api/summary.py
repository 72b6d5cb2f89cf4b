"""What a run does or did, in a few words."""

from collections.abc import Sequence

from .._core.words import listing, percent
from .._recipe.recipe import Recipe


def what_was_done(verbs: Sequence[str], defects: int, size: int) -> str:
    """As in "Denoised, and 12 pixels repaired (0.1%)"."""
    parts = [listing(verbs).capitalize()] if verbs else []
    if defects or not verbs:
        parts.append(
            f"{defects:,} {'pixel' if defects == 1 else 'pixels'} repaired ({percent(defects / size)})"
        )
    return ", and ".join(parts)


def result_name(recipe: Recipe) -> str:
    """What follows the name of the source, as in "denoised"."""
    declared = sorted((step._declared for step in recipe._asked), key=lambda each: each.changes_every_pixel)
    return ", ".join(each.verb for each in declared if each.verb) or "repaired"
