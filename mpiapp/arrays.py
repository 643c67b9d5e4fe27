"""The array types that the whole package passes around."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Array = NDArray[Any]


@dataclass(frozen=True)
class Frozen:
    """An array that is compared and hashed by its content, so that it can identify an ensemble."""

    array: Array = field(compare=False, repr=False)
    digest: str

    @classmethod
    def of(cls, values: ArrayLike, dtype: DTypeLike) -> "Frozen":
        array = np.array(values, dtype, order="C")
        array.flags.writeable = False
        little_endian = array.astype(array.dtype.newbyteorder("<"), copy=False)
        return cls(array, hashlib.sha256(little_endian.data).hexdigest())
