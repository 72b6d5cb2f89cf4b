"""The two halves of a step of Richardson and Lucy that lie between its blurs. Arrays are contiguous."""

from .._core.types import Floats
from .compiling import kernel
from .constants import ONE, f32


@kernel
def errors(
    observed: Floats, blurred: Floats, added: Floats, seen: Floats, least: Floats, out: Floats, tiny: float
) -> None:
    """By what share the `observed` light exceeds the `blurred`, to which the `added` light is added first."""
    light, model, more = observed.reshape(-1), blurred.reshape(-1), added.reshape(-1)
    weight, floor, error = seen.reshape(-1), least.reshape(-1), out.reshape(-1)
    for k in range(len(error)):
        model[k] = max(model[k] + more[k], f32(tiny))
        error[k] = weight[k] * max(light[k] / model[k] - ONE, floor[k])


@kernel
def advance(
    change: Floats, pace: Floats, image: Floats, ahead: Floats, momentum: float, leap: float, tiny: float
) -> None:
    """Make `image` the estimate after `ahead`, and `ahead` an extrapolation from the last two."""
    changes, paces, last, guess = change.reshape(-1), pace.reshape(-1), image.reshape(-1), ahead.reshape(-1)
    for k in range(len(last)):
        latest = max(guess[k] * (ONE + paces[k] * changes[k]), f32(tiny))
        guess[k] = latest * min(max(ONE + f32(momentum) * (latest / last[k] - ONE), f32(1 / leap)), f32(leap))
        last[k] = latest
