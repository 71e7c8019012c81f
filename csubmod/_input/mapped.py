"""Whether an array's memory is a file's."""

import mmap

import numpy as np


def is_mapped(array: object) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)
