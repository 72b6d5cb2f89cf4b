"""A plane's `NoiseModel` as JSON holds it, in each version of the recipe format."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin, get_type_hints

from .._core.settings import refuse_unknown
from .._noise.model import PARTS, NoiseModel, Tail

UNUSABLE = "'resolved' holds a value that is no usable number. Delete it to estimate afresh."
#: A tail that no sensor has, so a migrated recipe is still known for one after it is saved again.
_NOT_STORED = Tail(levels=(-1.0,), scales=(1000.0,))


def mapping(value: Any, name: str) -> Mapping[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name!r} must be a JSON object in braces, not {value!r}.")
    return value


def _read(kind: Any, value: Any, name: str) -> Any:
    """`value` as the annotated `kind`."""
    if type(None) in get_args(kind):
        return None if value is None else _read(get_args(kind)[0], value, name)
    if dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        refuse_unknown(mapping(value, name), hints, "key")
        return kind(**{key: _read(hints[key], item, key) for key, item in value.items()})  # type: ignore[operator]
    if get_origin(kind) is Literal:
        refuse_unknown([value], get_args(kind), name)
    elif get_origin(kind) is tuple:
        if not isinstance(value, list) or not value:
            raise ValueError(UNUSABLE)
        return tuple(_read(float, item, name) for item in value)
    elif not (isinstance(value, int | float) and math.isfinite(value)):
        raise ValueError(UNUSABLE)
    return value


def _from_version_1(flat: Mapping[str, Any]) -> dict[str, Any]:
    """It had one flat record, and no tails. Its two shares of faint defects no longer mean anything."""
    nested = {name: value for name, value in flat.items() if name not in ("faint_hot", "faint_dead")}
    for part, kind in PARTS.items():
        nested[part] = {
            field.name: nested.pop(field.name) for field in dataclasses.fields(kind) if field.name in nested
        }
    nested["impulses"]["named"] = True
    nested["sensor"]["bright"] = {"levels": list(_NOT_STORED.levels), "scales": list(_NOT_STORED.scales)}
    return nested


def read_damage(facts: Any, version: int) -> NoiseModel:
    facts = mapping(facts, "damage")
    damage: NoiseModel = _read(NoiseModel, _from_version_1(facts) if version == 1 else facts, "damage")
    tails = damage.sensor.bright, damage.sensor.dark
    sane = all(len(tail.levels) == len(tail.scales) and min(tail.scales) > 0 for tail in tails)
    sane &= len(damage.exposure) == 2 and damage.exposure[0] > 0
    if light := damage.light:
        sane &= len(light.correlation) == 2 and min(light.floor, light.gain) >= 0 < light.floor + light.gain
        sane &= 0 <= light.steps <= 10_000
    risks = damage.impulses.hot_risk, damage.impulses.dead_risk
    if not (
        sane
        and damage.scaling.scale > 0
        and 0 <= min(risks) <= max(risks) < 0.5
        and damage.impulses.noise != "auto"
    ):
        raise ValueError(UNUSABLE)
    return damage


def lacks_sensor(damage: NoiseModel) -> bool:
    """Whether it comes from version 1, and needs a model of the sensor, which that did not store."""
    return damage.impulses.noise == "hot_pixels" and not damage.signal and damage.sensor.bright == _NOT_STORED
