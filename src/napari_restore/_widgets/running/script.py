"""Python that reproduces a restored layer. Users' text enters it only through `repr`."""

import base64
import contextlib
import dataclasses
import math
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from ..._core.declarations import InputArray
from ..._core.measured_psf import MeasuredPsf
from ..._jobs.registry import INPUTS
from ..._recipe.recipe import Recipe
from ..._recipe.sequence import NOTES
from ..layers.sources import Source

#: A mask of up to so many pixels may be written into the script.
_SMALL_MASK = 2**22
#: A recipe or a mask that takes more characters than this is left in its layer.
_LONGEST_LINE = 8000
#: A file of up to so many values is compared with the layer.
_COMPARED = 2**27


def _differences(settings: Any, skipped: tuple[str, ...] = ()) -> list[str]:
    fields = (field for field in dataclasses.fields(settings) if field.name not in skipped)
    return [
        f"{f.name}={getattr(settings, f.name)!r}" for f in fields if getattr(settings, f.name) != f.default
    ]


def _recipe_code(recipe: Recipe, replayed: bool) -> str:
    recipe = dataclasses.replace(recipe, earlier=None)
    # Estimates that were made on another image must come along, and so must a packed PSF.
    if replayed or isinstance(recipe.psf, MeasuredPsf):
        recipe = recipe if replayed else dataclasses.replace(recipe, resolved=None)
        return f"nr.Recipe.from_json({recipe.to_json()!r})"
    method = f"method=nr.{type(recipe.method).__name__}({', '.join(_differences(recipe.method))})"
    arguments = [method, *_differences(recipe, ("method", *NOTES, "resolved", "version"))]
    arguments = [argument.replace("psf=Optics(", "psf=nr.Optics(", 1) for argument in arguments]
    return "nr.Recipe(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"


def _packed(mask: Any, item: InputArray, recipe: Recipe) -> str | None:
    """A small mask as text, unless an option picks among its values."""
    is_picked = any(isinstance(getattr(recipe, name), tuple) for name in item.options)
    if item.kind != "mask" or math.prod(mask.shape) > _SMALL_MASK or is_picked:
        return None
    marks = np.ma.filled(np.asanyarray(mask[(slice(None),) * len(mask.shape)]), 0) != 0
    packed = base64.b64encode(zlib.compress(marks.tobytes())).decode()
    return packed if len(packed) <= _LONGEST_LINE else None


class Finished(NamedTuple):
    """A run, as it was."""

    source: Source
    stamp: Any
    results: list[Any]
    replayed: bool
    #: The TIFF file that holds exactly the source's pixels, if one does.
    file: Path | None
    box: tuple[slice, ...]


def file_of(source: Source) -> Path | None:
    """The file whose pixels the `source` holds, or None. It reads the file, so call it in a worker."""
    path = source.origin.files[0] if source.origin and source.origin.files else None
    if (
        not path
        or path.suffix.lower() not in (".tif", ".tiff")
        or source.metadata.masked
        or source.layout.size > _COMPARED
    ):
        return None
    with contextlib.suppress(Exception), tifffile.TiffFile(path) as tiff:  # A decoder can raise anything.
        alike = (tiff.series[0].shape, tiff.series[0].dtype) == (source.layout.shape, source.pixels.dtype)
        if alike and np.array_equal(tiff.asarray(), source.pixels[...], equal_nan=True):
            return path
    return None


def as_python(run: Finished) -> str:
    """A script that repeats the `run`. Unless the source is an unchanged TIFF, it needs napari's console."""
    source, result = run.source, run.results[0]
    recipe, given = result.metadata["recipe"], [name for name in INPUTS if name in result.metadata]
    imports, lines = {"import napari_restore as nr"}, []

    def in_viewer(layer: Any) -> str:
        imports.add("import napari")
        return f"napari.current_viewer().layers[{layer.name!r}]"

    if run.file:
        imports.add("import tifffile")
        lines.append(f"image = tifffile.imread({str(run.file)!r})")
    elif len(arrays := [f"{in_viewer(x)}.data" + "[0]" * x.multiscale for x in source.layers]) > 1:
        imports.add("import numpy as np")
        lines.append(f"image = np.stack([{', '.join(arrays)}], {source.joining_axis})")
    elif source.metadata.masked:
        lines.append(f"image = {in_viewer(result)}.metadata['source']")
    else:
        lines.append(f"image = {arrays[0]}")
    for name in given:
        if packed := _packed(array := result.metadata[name], INPUTS[name], recipe):
            imports |= {"import base64", "import zlib", "import numpy as np"}
            lines.append(f"packed = {packed!r}")
            unpacked = "np.frombuffer(zlib.decompress(base64.b64decode(packed)), bool)"
            lines.append(f"{name} = {unpacked}.reshape({tuple(array.shape)})")
        else:
            lines.append(f"{name} = {in_viewer(result)}.metadata[{name!r}]")
    others = "".join(f", {name}={name}" for name in given)
    if len(code := _recipe_code(recipe, run.replayed)) > _LONGEST_LINE:
        code = f"{in_viewer(result)}.metadata['recipe']"
    lines += [f"recipe = {code}", f"result = nr.restore(image, recipe{others})"]
    if run.box != source.box(None):
        lines.append(f"part = result.image[{', '.join(f'{part.start}:{part.stop}' for part in run.box)}]")
    return "\n".join([f"# For napari-restore {recipe.version}", *sorted(imports), "", *lines, ""])
