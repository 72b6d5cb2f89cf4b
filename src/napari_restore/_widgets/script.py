"""Python that reproduces a restored layer. Users' text enters it only through `repr`."""

import base64
import dataclasses
import math
import zlib
from typing import Any

import numpy as np

from .._pipeline.recipe import Recipe
from .sources import Source

_SMALL_MASK = 2**22


def _differences(settings: Any, skipped: tuple[str, ...] = ()) -> list[str]:
    fields = (field for field in dataclasses.fields(settings) if field.name not in skipped)
    return [
        f"{f.name}={getattr(settings, f.name)!r}" for f in fields if getattr(settings, f.name) != f.default
    ]


def _recipe_code(recipe: Recipe, replayed: bool) -> str:
    if replayed:  # Its estimates were made on another image, so they must come along.
        return f"nr.Recipe.from_json({recipe.to_json()!r})"
    method = f"method=nr.{type(recipe.method).__name__}({', '.join(_differences(recipe.method))})"
    arguments = [method, *_differences(recipe, ("method", "masked", "resolved", "version"))]
    return "nr.Recipe(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"


def as_python(source: Source, result: Any, replayed: bool) -> str:
    """It stands alone if the source is a TIFF file. Otherwise it is for napari's console."""
    recipe, mask = result.metadata["recipe"], result.metadata.get("mask")
    layer, imports, lines = source.layer, {"import napari_restore as nr"}, []

    def in_viewer(other: Any) -> str:
        imports.add("import napari")
        return f"napari.current_viewer().layers[{other.name!r}]"

    if (
        layer.source.path
        and source.origin
        and source.origin.shape == source.layout.shape
        and layer.source.path.lower().endswith((".tif", ".tiff"))
    ):
        imports.add("import tifffile")
        lines.append(f"image = tifffile.imread({str(layer.source.path)!r})")
    else:
        lines.append(f"image = {in_viewer(layer)}.data" + "[0]" * layer.multiscale)
    if mask is not None and math.prod(mask.shape) <= _SMALL_MASK:
        imports |= {"import base64", "import zlib", "import numpy as np"}
        marks = np.asarray(mask[(slice(None),) * len(mask.shape)]) != 0
        lines.append(f"packed = {base64.b64encode(zlib.compress(marks.tobytes())).decode()!r}")
        lines.append(
            f"mask = np.frombuffer(zlib.decompress(base64.b64decode(packed)), bool).reshape({marks.shape})"
        )
    elif mask is not None:
        lines.append(f"mask = {in_viewer(result)}.metadata['mask']")
    lines.append(f"recipe = {_recipe_code(recipe, replayed)}")
    lines.append(f"result = nr.restore(image, recipe{', mask=mask' * (mask is not None)})")
    return "\n".join([f"# For napari-restore {recipe.version}", *sorted(imports), "", *lines, ""])
