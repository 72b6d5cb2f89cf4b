"""What a run did, in a few words."""

from collections.abc import Sequence

from .._core.words import percent


def what_was_done(verbs: Sequence[str], defects: int, size: int) -> str:
    """As in "Denoised, and 12 pixels repaired (0.1%)"."""
    parts = [" and ".join(verbs).capitalize()] if verbs else []
    if defects or not verbs:
        parts.append(
            f"{defects:,} {'pixel' if defects == 1 else 'pixels'} repaired ({percent(defects / size)})"
        )
    return ", and ".join(parts)
