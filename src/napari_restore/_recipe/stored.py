"""A recipe as JSON holds it: a list of steps, each with its options and its estimates.

An option that several jobs take stands once, beside that list. Any other may stand there too, as shorthand.
"""

import dataclasses
import json
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Generic, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationError, model_validator

from .._core.notes import warn
from .._core.numbers import Numbers, unpacked
from .._core.settings import Settings, describe, refuse_unknown
from .._core.types import Floats
from .._engine.plan import Plan, Verdict
from .._jobs.registry import DECLARATIONS, OPTIONS, job_named
from .._noise.model import NoiseModel
from .._solvers.registry import solver_for
from . import migrations
from .migrations import Json
from .resolved import Resolved

FORMAT, FORMAT_VERSION = "napari-restore recipe", 4
#: An array of more numbers than this goes into the file beside a recipe that is saved.
_MOST_PACKED = 2**12
#: The keys whose items each get a line of their own.
_UNFOLDED = "settings", "steps", "estimates", "earlier", "channels"
_UNUSABLE = "The recipe's estimates hold a value that cannot be used ({}). Delete {!r} to estimate afresh."
_SHARED = {name for name, n in Counter(k for d in DECLARATIONS.values() for k in d.settings).items() if n > 1}

T = TypeVar("T")


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Table(_Strict, Generic[T]):
    """A value for each channel of each plane. Each distinct one is stored once."""

    channels: Annotated[int, Field(ge=1)]
    values: list[T]
    #: For each plane in order, for each of its channels, the place of its value.
    index: list[NonNegativeInt]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if max(self.index, default=len(self.values)) >= len(self.values) or len(self.index) % self.channels:
            raise ValueError("the index does not fit the values")
        return self


class _Outcome(_Strict, Generic[T]):
    """What one step found in one channel of one plane."""

    model_config = ConfigDict(frozen=True)
    #: One, or one for each colour of a mosaic.
    records: Annotated[tuple[T | None, ...], Field(min_length=1)] | None = None
    verdict: Verdict | None = None


class _Step(_Strict):
    job: str
    options: Json = {}
    #: By the name of each of the job's steps, a `_Table` of its `_Outcome`.
    estimates: dict[str, Json] = {}


class _Head(BaseModel):
    """The keys that are no fields of `Recipe`, or hold them in another form."""

    method: str = "auto"
    settings: Json = {}
    steps: list[_Step] | None = None
    noise_models: Json | None = None
    estimated_for: str | None = None
    earlier: Json | None = None
    channels: list[Json | None] = []


@dataclasses.dataclass
class _Context:
    """Reads and writes what is `ReadByRecipe`. Without a dict for large `arrays`, all become text."""

    method: Settings
    arrays: dict[str, Floats] | None

    def write(self, value: Settings | Numbers) -> Json:
        if isinstance(value, Settings):
            return dict(vars(value))
        if self.arrays is None or np.size(value) <= _MOST_PACKED:
            return value.packed()
        self.arrays[name := f"array{len(self.arrays)}"] = np.asarray(value)
        return {"beside": name}

    def read(self, kind: type, value: Any) -> Settings | Numbers:
        if not isinstance(value, dict):
            raise ValueError("it must be a JSON object in braces")
        if kind is Numbers:
            if "beside" in value and value["beside"] not in (self.arrays or ()):
                raise ValueError("its large arrays are in a .npz file, which must lie beside it")
            return Numbers((self.arrays or {})[value["beside"]] if "beside" in value else unpacked(value))
        settings = self.method._from_mapping(
            migrations.LATER_SETTINGS.get(type(self.method).__name__, {}) | value
        )
        if any(getattr(settings, item.name) is None for item in describe(type(settings))):
            raise ValueError("a solver's settings must be complete")
        return settings


def _outcomes_of(job: str) -> dict[str, Any]:
    """By the name of each step of a `job`, the type of its outcomes."""
    return {kind.name: _Outcome[kind.record or None] for kind in job_named(job).kinds}  # type: ignore[misc]


def _written(kind: Any, values: Sequence[Any], channels: int, context: _Context) -> Json:
    places: dict[Any, int] = {}
    index = [places.setdefault(value, len(places)) for value in values]
    table = _Table[kind].model_construct(channels=channels, values=list(places), index=index)
    return table.model_dump(mode="json", context=context)


def _checksum_of_options(stored: Json) -> str:
    """A checksum of all in a `stored` recipe that its estimates depend on, by which an edit shows."""
    steps = [(step["job"], step.get("options")) for step in stored.get("steps") or ()]
    shared = {name: value for name, value in stored.items() if name in (*OPTIONS, "method", "settings")}
    # JavaScript and jq save 1.0 as 1, which is no edit.
    plain = json.loads(json.dumps([steps, shared]), parse_int=float)
    return f"{zlib.crc32(json.dumps(plain, sort_keys=True).encode()):08x}"


def as_stored(recipe: Any, arrays: dict[str, Floats] | None) -> Json:
    """The `recipe` in JSON's types. Large arrays are put into `arrays`, if that is given."""
    fields = {field.name: getattr(recipe, field.name) for field in dataclasses.fields(recipe)}
    method, resolved, earlier, channels = map(fields.pop, ("method", "resolved", "earlier", "channels"))
    plans, context = (
        [each.damage.plan for plane in resolved or () for each in plane],
        _Context(method, arrays),
    )
    stored = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": fields.pop("version")}
    stored |= {"method": solver_for(method).name, "settings": vars(method)}
    steps = []
    for job, _ in recipe.steps:
        own = [name for name in DECLARATIONS[job].settings if name not in _SHARED]
        steps.append({"job": job, "options": {name: fields.pop(name) for name in own}})
        for name, kind in _outcomes_of(job).items() if plans else ():
            found = [(plan.estimates.get(name), plan.verdicts.get(name)) for plan in plans]
            if any(map(any, found)):
                outcomes = {
                    each: kind.model_construct(records=each[0], verdict=each[1]) for each in set(found)
                }
                table = _written(kind, [outcomes[each] for each in found], len(resolved[0]), context)
                steps[-1].setdefault("estimates", {})[name] = table
    for name, value in fields.items():
        if name in _SHARED or name not in OPTIONS or value != OPTIONS[name].default:
            stored[name] = value.stored() if hasattr(value, "stored") else value
    stored["steps"] = steps
    if plans:
        stored["estimated_for"] = _checksum_of_options(stored)
        stored["noise_models"] = _written(
            NoiseModel, [plan.model for plan in plans], len(resolved[0]), context
        )
    if earlier:
        stored["earlier"] = as_stored(earlier, arrays)
    if channels:
        stored["channels"] = [each and as_stored(each, arrays) for each in channels]
    return stored


def as_text(value: Any, indent: str = "", is_open: bool = True) -> str:
    """JSON with a line for each key and each step, in which a table takes only one."""
    inner = indent + "  "
    if is_open and isinstance(value, dict) and value:
        items = (
            f"{json.dumps(key)}: {as_text(item, inner, key in _UNFOLDED)}" for key, item in value.items()
        )
        return "{\n" + ",\n".join(inner + item for item in items) + f"\n{indent}}}"
    if is_open and isinstance(value, list):
        return "[\n" + ",\n".join(inner + as_text(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    if twice := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise ValueError(f"The key {twice[0]!r} is given twice. Delete one.")
    return dict(pairs)


def parsed(text: str | bytes) -> Any:
    try:
        text = text.removeprefix("\ufeff") if isinstance(text, str) else text
        return json.loads(text, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"The recipe is not valid JSON: {error}. Repair it, or save it again.") from None


def _first_mistake(error: ValidationError) -> str:
    first = error.errors()[0]
    wanted = (
        "it must be a JSON object in braces" if first["type"] in ("dict_type", "model_type") else first["msg"]
    )
    return f"{'.'.join(map(str, first['loc']))}: {wanted}"


def _is_sane(model: NoiseModel) -> bool:
    tails, impulses = (model.sensor.bright, model.sensor.dark), model.impulses
    return (
        all(0 < len(tail.levels) == len(tail.scales) and min(tail.scales) > 0 for tail in tails)
        and len(model.sensor.clipped) == 2
        and model.scaling.scale > 0
        and all(0 <= risk < 0.5 for risk in (impulses.hot_risk, impulses.dead_risk))
        and impulses.noise != "auto"
    )


def _resolved(
    models: Json, tables: Mapping[str, Json], context: _Context
) -> tuple[tuple[Resolved, ...], ...]:
    kinds = {name: kind for job in DECLARATIONS for name, kind in _outcomes_of(job).items()}
    refuse_unknown(tables, kinds, "estimate")
    noise = _Table[NoiseModel].model_validate(models)
    if not all(map(_is_sane, noise.values)):
        raise ValueError("no sensor has such a noise model")
    read = {
        name: _Table[kinds[name]].model_validate(each, context=context)  # type: ignore[valid-type]
        for name, each in tables.items()
    }
    # Planes that are alike share their objects, by which the engine knows that they are.
    distinct = {model: model for model in noise.values}
    channels = []
    for model, *places in zip(noise.index, *(table.index for table in read.values()), strict=True):
        outcomes = {name: table.values[k] for (name, table), k in zip(read.items(), places, strict=True)}
        estimates = {name: each.records for name, each in outcomes.items() if each.records}
        verdicts = {name: each.verdict for name, each in outcomes.items() if each.verdict}
        channels.append(Resolved.of(Plan(distinct[noise.values[model]], estimates, verdicts), context.method))
    return tuple(tuple(channels[k : k + noise.channels]) for k in range(0, len(channels), noise.channels))


def _keywords_of(steps: Sequence[_Step], beside: Json) -> Json:
    """The options of all `steps`, and those `beside` them. A step that lacks its switch is switched on."""
    keywords = dict(beside)
    refuse_unknown((step.job for step in steps), DECLARATIONS, "job")
    for step, declared in ((step, DECLARATIONS[step.job]) for step in steps):
        refuse_unknown(step.options, declared.settings, f"option of {step.job}")
        for name, value in step.options.items():
            if value == OPTIONS[name].default and name in beside:
                continue
            if beside.get(name, value) not in (value, OPTIONS[name].default):
                raise ValueError(
                    f"{name!r} has one value in its step and another beside the steps. Delete one."
                )
            keywords[name] = value
        if declared.verb and declared.changes_every_pixel and declared.switch not in keywords:
            keywords[declared.switch or ""] = declared.switched_on
    return keywords


def _in_order_of(steps: Sequence[_Step], recipe: Any) -> Any:
    """The `recipe`, with its jobs in the order of the stored `steps`, which must be those that it runs."""
    listed, running = [step.job for step in steps], [step.job for step in recipe.steps]
    needed = (
        job for job in running if DECLARATIONS[job].changes_every_pixel and not DECLARATIONS[job].part_of
    )
    if left_out := [job for job in needed if job not in listed]:
        key = DECLARATIONS[left_out[0]].switch or "method"
        raise ValueError(
            f"{key!r} asks for {left_out[0]}, which is not among the steps. Add it, or delete the key."
        )
    in_order = [job for job in running if job in listed]
    if recipe.order and in_order != [job for job in listed if job in running]:
        raise ValueError(
            "The steps are not in the order that 'order' gives. Delete 'order', or move the steps."
        )
    return recipe if in_order == listed else dataclasses.replace(recipe, order=listed)


def from_stored(kind: Any, stored: Any, arrays: dict[str, Floats] | None) -> Any:
    """A recipe of this `kind`, from what any release has `stored`."""
    if not isinstance(stored, dict):
        raise ValueError("This is not a recipe. Save one from a widget, or take one stored with an output.")
    if stored.get("format") != FORMAT or type(version := stored.get("format_version")) is not int:
        raise ValueError(f'A recipe must say "format": "{FORMAT}" and "format_version": {FORMAT_VERSION}.')
    if version > FORMAT_VERSION:
        raise ValueError(f"This recipe has format version {version}. Upgrade napari-restore.")
    if version == 3:
        stored = {key: migrations.with_depths_turned(value) for key, value in stored.items()}
    own = "format", "format_version", "resolved", *_Head.model_fields
    refuse_unknown(stored, [*(field.name for field in dataclasses.fields(kind)), *own], "key")
    try:
        head = _Head.model_validate(stored)
    except ValidationError as error:
        raise ValueError(f"The recipe has a mistake at {_first_mistake(error)}.") from None
    method = solver_for(head.method).settings._from_mapping(head.settings)
    recipe = kind(
        method=method,
        earlier=head.earlier and from_stored(kind, head.earlier, arrays),
        channels=tuple(each and from_stored(kind, each, arrays) for each in head.channels),
        **_keywords_of(head.steps or (), {key: value for key, value in stored.items() if key not in own}),
    )
    recipe = recipe if head.steps is None else _in_order_of(head.steps, recipe)
    if head.estimated_for not in (None, _checksum_of_options(stored)):
        warn("The recipe's jobs or options were edited, so its estimates are left out and are made afresh.")
        return recipe
    key = "noise_models" if stored.get("resolved") is None else "resolved"
    try:
        if key == "resolved":
            models, tables = migrations.estimates_of(stored, version)
        elif head.noise_models is None:
            return recipe
        else:
            models, tables = (
                head.noise_models,
                {k: v for step in head.steps or () for k, v in step.estimates.items()},
            )
        return dataclasses.replace(recipe, resolved=_resolved(models, tables, _Context(method, arrays)))
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = _first_mistake(error) if isinstance(error, ValidationError) else error
        raise ValueError(_UNUSABLE.format(cause, key)) from None
