"""Whether a background shows between the objects, and whether specimen was taken for it."""

import numpy as np
import scipy

from ... import _kernels as kernels
from ..._core.types import Floats
from ..._engine.plan import Verdict, caution, skip
from .declaration import Options
from .surface import Shape, binned
from .survey import Background, Estimate

#: Pairs of how far the residuals lie over the noise, and of their share of the objects' contrast. At the
#: first they draw a warning, and at either of the others no background shows. Of 20 real images, those with a
#: plain background had shares of up to 0.05 unless they were dim, and tissue, farmland and photographs 0.14
#: to 1.
UNEVEN, _NONE_SHOWS = (3.0, 0.12), ((20.0, 0.12), (3.0, 0.4))
#: Objects are too large if this share of the edges stays.
_LARGER = 0.12
#: Humps rise over a blur of so many nodes, and cover at least this share of the plane, or one such blur.
_HUMP_NODES, _LEAST_AREA = 4, 0.002
#: They are specimen from this many times the usual rise, and this share of the objects' height. Both were
#: chosen so that real confocal cells on a background of 0 pass them, and generated glows do not.
_HUMPS = 8.0, 0.2
#: Beside dim objects they must also reach this share of a pixel's noise.
_FAINTEST = 0.5
_NOT_SUBTRACTED = "No background was subtracted, since"
IN_WORDS = {"bright": "bright", "dark": "dark", "both": "bright and dark"}


def verdict_on_survey(found: Background | None, options: Options) -> Verdict | None:
    if found is None:
        return skip(f"{_NOT_SUBTRACTED} the middle of the image has no data to judge it by. Crop it first.")
    residuals = found.over_noise, found.over_objects
    if np.greater(residuals, _NONE_SHOWS).all(axis=1).any():
        return skip(
            f"{_NOT_SUBTRACTED} no smooth one shows between the objects, as when tissue fills the field. For "
            'other objects, pass the radius as background, and objects="dark" if they are dark. Or else '
            "subtract an image of a blank."
        )
    notes = []
    if np.greater(residuals, UNEVEN).all():
        notes.append(
            "What lies between the objects is not smooth, so it may be dim specimen, and be subtracted as "
            "background. Look at the background that was found."
        )
    if found.larger > _LARGER:
        notes.append(
            f"Some objects are larger than the radius of {found.radius:g} pixels, so they lose light to the "
            "background. Pass a larger radius as background, unless you measure only what lies on them."
        )
    if found.objects != "bright" and options.objects in (None, "auto"):
        notes.append(
            f"The objects were taken to be {IN_WORDS[found.objects]}, so they come out under 0, and an "
            'unsigned result loses them. If what is dark is the background, pass objects="bright".'
        )
    return caution(*notes)


def has_humps(plane: Floats, nodes: Floats, shape: Shape, height: float) -> bool:
    """Whether a background that is otherwise even rises in a few places, which no glow does.

    The `plane` is binned, and the objects' mean `height` is in its units.
    """
    if shape.objects != "bright" or not height:
        return False
    rim = 3 * _HUMP_NODES
    padded = np.pad(nodes, rim, "reflect", reflect_type="odd")  # That keeps a slope straight.
    humps = (padded - kernels.windows.gaussian(np.ascontiguousarray(padded), _HUMP_NODES))[rim:-rim, rim:-rim]
    # A large, dim object makes a hump that is low beside the bright ones, but not beside what is left of it.
    left = scipy.ndimage.maximum_filter(np.nan_to_num(binned(plane, shape.cell) - nodes), 2 * rim + 1)
    noise = np.sqrt(shape.floor + shape.gain * np.maximum(nodes, 0))
    least = np.minimum(_HUMPS[1] * height, np.maximum(_HUMPS[1] * left, _FAINTEST * noise))
    area = np.count_nonzero(humps > np.maximum(_HUMPS[0] * np.median(np.abs(humps)), least))
    return bool(area > min(_LEAST_AREA * humps.size, np.pi * _HUMP_NODES**2))


def verdict_on_plane(estimate: Estimate | None) -> Verdict | None:
    if not (estimate and estimate.has_humps):
        return None
    return caution(
        "The background has humps, which are probably larger objects or haze, so that light was subtracted. "
        "Look at the background. Pass a larger radius as background, unless you measure only what lies on "
        "them."
    )
