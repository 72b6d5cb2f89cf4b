"""What a user can ask of linear unmixing."""

import re
from dataclasses import dataclass
from typing import Any, Literal

from ..._core.declarations import FRAMES, Declaration, InputArray, Product
from ..._core.settings import option
from ..common.options import OffsetOptions

#: A matrix that can magnify an error by more than this is nearly singular. The dyes are then all but alike.
_MOST_CONDITION = 100
_WANTED = "a square matrix whose column k is dye k's signal in each channel, or a control image for each dye"


def _rows_in(text: str) -> list[list[str]]:
    """Return the numbers of a typed matrix. Semicolons or new lines part its rows."""
    rows = re.split(r";|\n|\]\s*,?\s*\[", text.strip().strip("[]()"))
    return [re.split(r"[\s,]+", row.strip(" ,\t\r[]")) for row in rows if row.strip()]


def check_matrix(value: Any) -> tuple[tuple[float, ...], ...]:
    """Return a mixing matrix as rows, or refuse one that cannot be undone."""
    import numpy as np
    import scipy

    try:
        matrix = np.array(_rows_in(value) if isinstance(value, str) else value, float)
    except (TypeError, ValueError):
        raise ValueError(
            f'unmix must be {_WANTED}, not {value!r}. As text, a matrix is written "1, 0.05; 0.3, 1". It is '
            "never guessed from the specimen, since that would remove true colocalisation."
        ) from None
    if matrix.ndim != 2 or not 1 < len(matrix) == matrix.shape[1] or not np.isfinite(matrix).all():
        raise ValueError(f"unmix must be {_WANTED}. This has the shape {matrix.shape}, or is not finite.")
    if not (matrix.diagonal() > 0).all():
        raise ValueError(
            "In unmix, each dye must shine in its own channel. Put the dyes in the channels' order."
        )
    scaled = matrix / matrix.diagonal()
    # The channels' gains must not count, so the eigenvalues are compared, which they do not change.
    sizes = np.abs(np.linalg.eigvals(scaled))
    if sizes.max() > _MOST_CONDITION * sizes.min():
        raise ValueError(
            "The mixing matrix is nearly singular: some dyes look all but alike in these channels, so the "
            "result would be noise. Check that each column or control is of another dye, or use other "
            "filters."
        )
    # Neither the gains nor the dyes' brightness changes which order has the greatest product.
    costs = -np.log(np.maximum(scaled, np.finfo(float).tiny))
    if costs[(order := scipy.optimize.linear_sum_assignment(costs))].sum() < np.trace(costs):
        raise ValueError(
            "In unmix, the dyes shine more in each other's channels than in their own, so the result would "
            f"swap them. Give the controls or columns in the order {', '.join(map(str, order[1] + 1))}. A "
            "matrix holds shares, not percentages."
        )
    return tuple(map(tuple, matrix.tolist()))


@dataclass(frozen=True, kw_only=True)
class Options(OffsetOptions):
    unmix: Any = option(
        "Matrix",
        'Remove bleed-through: files of controls with one dye each, as "a.tif,b.tif", or a matrix whose '
        'column k is dye k\'s signal in each channel, as "1,0.05;0.3,1".',
        object,
        words=(FRAMES,),
        convert=check_matrix,
        metavar="FILES|MATRIX",
    )

    @property
    def light(self) -> Literal["rescaled"]:
        return "rescaled"


DECLARATION = Declaration(
    options=Options,
    switch="unmix",
    verb="unmixed",
    inputs=(
        InputArray(
            "unmix", "sets", "Control", "All channels of a specimen that has only this channel's dye."
        ),
    ),
    products=(Product("mixing", "numbers", "mixing matrix"),),
    title="Remove bleed-through",
    group="Light and position",
    needs="channels",
    never_in=("earth",),
    help="Unmix the channels linearly. Select all of them first.",
    controls=("unmix",),
    panel_words={"Name their axis as channel_axis": "Select all of their layers"},
)
