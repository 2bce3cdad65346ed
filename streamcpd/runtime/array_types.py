"""Annotations for the arguments of kernels, from which their machine code can be made in advance.

The arrays are in C order. A digit is the number of axes, where there are several.
"""

from typing import Annotated

import numpy as np

Doubles = Annotated[np.ndarray, "float64", 1]
Doubles2 = Annotated[np.ndarray, "float64", 2]
Doubles3 = Annotated[np.ndarray, "float64", 3]
Floats = Annotated[np.ndarray, "float32", 1]
Floats2 = Annotated[np.ndarray, "float32", 2]
Floats3 = Annotated[np.ndarray, "float32", 3]
Ints = Annotated[np.ndarray, "int64", 1]
Ints2 = Annotated[np.ndarray, "int64", 2]
Ints3 = Annotated[np.ndarray, "int64", 3]
Words = Annotated[np.ndarray, "uint64", 1]
Flags = Annotated[np.ndarray, "bool", 1]
Flags2 = Annotated[np.ndarray, "bool", 2]
Flags3 = Annotated[np.ndarray, "bool", 3]
Bytes2 = Annotated[np.ndarray, "int8", 2]
HalfWords = Annotated[np.ndarray, "uint32", 1]
Complex2 = Annotated[np.ndarray, "complex128", 2]
Complex3 = Annotated[np.ndarray, "complex128", 3]

# These have the type of the user's data, which may be read-only.
OF_DATA, OF_READ_ONLY_DATA = "data", "read-only data"
Records = Annotated[np.ndarray, OF_READ_ONLY_DATA, 2]
Samples = Annotated[np.ndarray, OF_READ_ONLY_DATA, 1]
Record = Annotated[np.ndarray, OF_DATA, 1]


def read_only(records: np.ndarray) -> Records:
    """Return a read-only view in C order, so that a kernel is compiled for one kind of array."""
    view = np.ascontiguousarray(records).view()
    view.flags.writeable = False
    return view
