"""What a run does or did, in a few words."""

from .._core.words import counted, listing, percent
from .._recipe.recipe import Recipe
from .run import Run


def what_was_done(run: Run, in_part: tuple[int, int] | None = None) -> str:
    """As in "Denoised, and 12 pixels repaired (0.1%)". `in_part` has the defects and the size of a region.

    Where channels cannot be counted together, it counts their values.
    """
    layout, verbs = run.layout, run.verbs
    defects, size = in_part or (run.total.pixels, layout.size // layout.channels)
    are_pixels = layout.channel_axis is None if in_part else layout.channel_place is None
    parts = [listing(verbs).capitalize()] if verbs else []
    if defects or not verbs:
        parts.append(
            f"{counted(defects, 'pixel' if are_pixels else 'value')} repaired ({percent(defects / size)})"
        )
    return ", and ".join(parts)


def result_name(recipe: Recipe) -> str:
    """What follows the name of the source, as in "denoised"."""
    declared = sorted((step._declared for step in recipe._asked), key=lambda each: each.changes_every_pixel)
    return ", ".join(each.verb for each in declared if each.verb) or "repaired"
