"""bfloat16 from ml_dtypes or DLPack, without importing either library or copying."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.types import BFLOAT16, Singles

_UNSIGNED, _BFLOAT = 1, 4  # DLPack's type codes


class _Tensor(ctypes.Structure):
    """The start of DLPack's DLTensor."""

    _fields_ = (
        ("data", ctypes.c_void_p),
        ("device", ctypes.c_int32 * 2),
        ("ndim", ctypes.c_int32),
        ("code", ctypes.c_uint8),
        ("bits", ctypes.c_uint8),
    )


def tensor_of(capsule: object) -> _Tensor:
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return _Tensor.from_address(
        prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, b"dltensor")
    )


class _AsBits:
    """Exports another array's bfloat16 as uint16, which NumPy accepts."""

    def __init__(self, array: Any) -> None:
        self._array, self.found = array, False
        self.__dlpack_device__ = getattr(array, "__dlpack_device__", None)

    def __dlpack__(self, **_: object) -> object:
        capsule = self._array.__dlpack__()
        tensor = tensor_of(capsule)  # this export's own description
        if (tensor.code, tensor.bits) == (_BFLOAT, 16):
            self.found, tensor.code = True, _UNSIGNED
        return capsule


def from_dlpack(value: object) -> NDArray[Any] | None:
    """None unless it is bfloat16 that can be read on the CPU."""
    if not hasattr(value, "__dlpack__"):
        return None
    exporter: Any = _AsBits(value)
    try:
        array = np.from_dlpack(exporter)
    except (TypeError, ValueError, RuntimeError, BufferError):
        return None
    return array.view(BFLOAT16) if exporter.found else None


def tagged(array: NDArray[Any]) -> NDArray[Any]:
    """The array, with ml_dtypes' bfloat16 as ours."""
    return (
        array.view(BFLOAT16)
        if array.dtype.kind == "V" and array.dtype.name == "bfloat16"
        else array
    )


def widened(array: NDArray[Any]) -> Singles:
    return (array["bfloat16"].astype(np.uint32) << np.uint32(16)).view(np.float32)
