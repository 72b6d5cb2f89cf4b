"""Numbers as they stand in sentences."""

import numpy as np


def percent(share: float) -> str:
    """With two significant digits, and never an exponent."""
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"
