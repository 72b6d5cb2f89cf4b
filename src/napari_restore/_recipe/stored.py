"""The estimates of a recipe, to and from what JSON holds."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args, get_origin, get_type_hints

from .._core.settings import Settings, describe, refuse_unknown
from .._engine.tile_data import Plan
from .._noise.model import NoiseModel
from .._operations.registry import operations
from .migrations import LATER_SETTINGS, TAIL_NOT_STORED, Json, migrated
from .plans import Resolved

_UNUSABLE = "'resolved' holds a value that cannot be used. Delete it to estimate afresh."


def mapping(value: Any, name: str) -> Mapping[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name!r} must be a JSON object in braces, not {value!r}.")
    return value


def _read(kind: Any, value: Any, name: str, method: Settings) -> Any:
    """`value` as the annotated `kind`. Settings are of the `method`'s class, and must be complete."""
    if type(None) in get_args(kind):
        return None if value is None else _read(get_args(kind)[0], value, name, method)
    if kind is Settings:
        settings = method._from_mapping(
            {**LATER_SETTINGS.get(type(method).__name__, {}), **mapping(value, name)}
        )
        if any(getattr(settings, item.name) is None for item in describe(type(method))):
            raise ValueError(_UNUSABLE)
        return settings
    if dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        refuse_unknown(mapping(value, name), hints, "key")
        fields = {key: _read(hints[key], item, key, method) for key, item in value.items()}
        try:
            return kind(**fields)  # type: ignore[operator]
        except (ValueError, TypeError):
            raise ValueError(_UNUSABLE) from None
    if get_origin(kind) is Literal:
        refuse_unknown([value], get_args(kind), name)
    elif get_origin(kind) is tuple:
        if not isinstance(value, list):
            raise ValueError(_UNUSABLE)
        return tuple(_read(get_args(kind)[0], item, name, method) for item in value)
    elif not (isinstance(value, int | float) and math.isfinite(value)):
        raise ValueError(_UNUSABLE)
    return value


def _is_sane(model: NoiseModel) -> bool:
    tails, impulses = (model.sensor.bright, model.sensor.dark), model.impulses
    return (
        all(0 < len(tail.levels) == len(tail.scales) and min(tail.scales) > 0 for tail in tails)
        and len(model.sensor.clipped) == 2
        and model.scaling.scale > 0
        and all(0 <= risk < 0.5 for risk in (impulses.hot_risk, impulses.dead_risk))
        and impulses.noise != "auto"
    )


def _read_channel(entry: Any, recipe: Json, method: Settings, version: int) -> Resolved:
    try:
        records = dict(migrated(dict(mapping(entry, "resolved")), recipe, version))
        model = _read(NoiseModel, records.pop("model"), "model", method)
    except (KeyError, TypeError, AttributeError):
        raise ValueError(_UNUSABLE) from None
    kinds = {name: operation.record for name, operation in operations().items() if operation.record}
    refuse_unknown(records, kinds, "key")
    if not _is_sane(model) or not all(isinstance(each, list) and each for each in records.values()):
        raise ValueError(_UNUSABLE)
    estimates = {
        name: tuple(record and _read(kinds[name], record, name, method) for record in colours)
        for name, colours in records.items()
    }
    return Resolved.of(Plan(model, estimates), method)


def _spelt_out(channel: Any, number: int, earlier: Sequence[Any]) -> Any:
    """The entry of the channel with this `number`, with the parts that it shares with `earlier` planes."""
    if not isinstance(channel, dict):
        return channel
    try:
        return {key: earlier[v][number][key] if type(v) is int else v for key, v in channel.items()}
    except (IndexError, KeyError):
        raise ValueError(_UNUSABLE) from None


def read_planes(
    entries: Any, recipe: Json, method: Settings, version: int
) -> tuple[tuple[Resolved, ...], ...]:
    planes: list[tuple[Resolved, ...]] = []
    spelt: list[Any] = []
    for entry in entries if isinstance(entries, list) else [None]:
        if isinstance(entry, list):
            spelt.append([_spelt_out(channel, number, spelt) for number, channel in enumerate(entry)])
            planes.append(tuple(_read_channel(channel, recipe, method, version) for channel in spelt[-1]))
        elif type(entry) is int and 0 <= entry < len(planes):
            spelt.append(spelt[entry])
            planes.append(planes[entry])
        else:
            raise ValueError("'resolved' must list the channels of each plane. Delete it to estimate afresh.")
    return tuple(planes)


def _as_json(part: Any) -> Any:
    if isinstance(part, tuple):
        return [record and dataclasses.asdict(record) for record in part]
    return dataclasses.asdict(part)


def written_planes(planes: Sequence[tuple[Resolved, ...]]) -> list[Any]:
    """A plane, a noise model or a record that is like an earlier plane's is stored as that plane's number."""
    firsts: dict[Any, int] = {}

    def written(number: int, channel: int, resolved: Resolved) -> Json:
        parts = {"model": resolved.damage.model, **resolved.damage.records}
        places = {key: firsts.setdefault((channel, key, part), number) for key, part in parts.items()}
        return {key: places[key] if places[key] < number else _as_json(part) for key, part in parts.items()}

    return [
        first
        if (first := firsts.setdefault(plane, number)) < number
        else [written(number, *each) for each in enumerate(plane)]
        for number, plane in enumerate(planes)
    ]


def lacks_sensor(model: NoiseModel) -> bool:
    """Whether it comes from version 1, and needs a model of the sensor, which that did not store."""
    not_stored = list(model.sensor.bright.levels) == TAIL_NOT_STORED["levels"]
    return model.impulses.noise == "hot_pixels" and not model.signal and not_stored
