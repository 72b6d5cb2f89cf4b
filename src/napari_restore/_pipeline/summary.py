"""What a run did, in a few words."""

from .recipe import Recipe


def what_was_done(recipe: Recipe, defects: int, size: int, unit: str = "pixels") -> str:
    """As in "denoised, and 12 pixels mended (0.1%)"."""
    verbs = ["destriped"] * (recipe.stripes is not None) + ["denoised"] * bool(
        recipe.sigma and not recipe.psf
    )
    verbs += ["deconvolved"] * bool(recipe.psf)
    mended = f"{defects:,} {unit} mended ({100 * defects / size:.3g}%)"
    return ", and ".join(
        [" and ".join(verbs).capitalize()] * bool(verbs) + [mended] * bool(defects or not verbs)
    )
