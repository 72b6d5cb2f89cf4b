"""An array that cannot be changed, and so can be compared and hashed, as all that a recipe holds must."""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .settings import ReadByRecipe
from .types import Floats


class Numbers(ReadByRecipe):
    """An array in a step's record. NumPy can read it, and a recipe can compare and store it."""

    def __init__(self, values: Any) -> None:
        self._values = np.array(values, order="C")
        self._values.flags.writeable = False
        self._key: Any = self._values.shape, self._values.dtype.str, zlib.crc32(self._values.tobytes())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self._values, dtype, copy=copy)

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, index: Any) -> Any:
        return self._values[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Numbers) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<numbers of shape {self._values.shape}>"

    def packed(self) -> dict[str, Any]:
        """The shape, and under the dtype's name the compressed little-endian bytes as text."""
        dtype = self._values.dtype
        text = base64.b64encode(
            zlib.compress(self._values.astype(dtype.newbyteorder("<")).tobytes())
        ).decode()
        return {"shape": self._values.shape, dtype.name: text}


def unpacked(stored: Mapping[str, Any]) -> Floats:
    """The inverse of `Numbers.packed`."""
    try:
        (name,) = (key for key, value in stored.items() if isinstance(value, str))
        values = np.frombuffer(
            zlib.decompress(base64.b64decode(stored[name])), np.dtype(name).newbyteorder("<")
        )
        return values.reshape(stored["shape"])
    except (KeyError, TypeError, zlib.error) as error:
        raise ValueError(f"A packed array is damaged: {error}") from None
