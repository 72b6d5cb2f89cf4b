"""What a run did, in a few words."""

from .._recipe.recipe import Recipe


def what_was_done(recipe: Recipe, defects: int, size: int, unit: str = "pixels") -> str:
    """As in "denoised, and 12 pixels repaired (0.1%)"."""
    verbs = ["destriped"] * (recipe.stripes is not None) + ["denoised"] * bool(
        recipe.sigma and not recipe.psf
    )
    verbs += ["deconvolved"] * bool(recipe.psf)
    repaired = f"{defects:,} {unit} repaired ({100 * defects / size:.3g}%)"
    return ", and ".join(
        [" and ".join(verbs).capitalize()] * bool(verbs) + [repaired] * bool(defects or not verbs)
    )
