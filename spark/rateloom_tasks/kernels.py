"""Calls rateloom's kernels through their C entry point, which `native/wire/src/c_entry.rs` specifies.

A request has the shape and the names that `src/runtime/addon-types.ts` declares: a dict stands for an object, None for
undefined, and a NumPy array for a typed array. No array is copied in either direction.
"""

from __future__ import annotations

import ctypes
import gc
import json
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyspark import SparkFiles

Array = NDArray[Any]
Record = dict[str, Any]

# Stands for a missing index.
NO_ROW = 2**32 - 1

ABSENT, BOOLEAN, NUMBER, BIGINT, TEXT, LIST, OBJECT, FIRST_ARRAY = range(8)
ARRAY_TYPES = [np.dtype(code) for code in ("u1", "u2", "u4", "i4", "i8", "f4", "f8")]
# The kind, whether an array is writable, the length, the data, and the key.
NODE = struct.Struct("=IIQQQ")

library: ctypes.CDLL | None = None


class TaskError(Exception):
    """A failure with a code of `RateloomError`. Its text is encoded, since Spark wraps it in pages of stack traces."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return f"rateloom-error {json.dumps([self.code, self.message]).encode().hex()} {self.message}"


def load_library() -> ctypes.CDLL:
    """Loads the first of the shipped libraries that suits this machine."""
    global library
    if library is None:
        problems = ["it did not arrive"]
        for path in sorted(Path(SparkFiles.getRootDirectory()).resolve().glob("rateloom.*.node")):
            try:
                return use_library(str(path))
            except OSError as error:
                problems.append(str(error).replace(f"{path.parent}/", ""))
        raise OSError(problems[-1])
    return library


def use_library(path: str) -> ctypes.CDLL:
    global library
    library = ctypes.CDLL(path)
    library.rateloom_call.argtypes, library.rateloom_call.restype = [ctypes.c_char_p] * 2, ctypes.c_void_p
    library.rateloom_free.argtypes, library.rateloom_free.restype = [ctypes.c_void_p], None
    # Spark's worker collects garbage after every task, which is slow with all of PySpark's modules to visit.
    gc.freeze()
    return library


def encode(value: object, key: int, kept: list[object]) -> bytes:
    """Returns the value's node. All that the node points to is added to `kept`."""

    def keep(content: bytes) -> int:
        buffer = ctypes.create_string_buffer(content)
        kept.append(buffer)
        return ctypes.addressof(buffer)

    if value is None or isinstance(value, bool):
        return NODE.pack(ABSENT if value is None else BOOLEAN, 0, 0, bool(value), key)
    if isinstance(value, (int, float, np.number)):
        return NODE.pack(NUMBER, 0, 0, struct.unpack("=Q", struct.pack("=d", value))[0], key)
    if isinstance(value, str):
        return NODE.pack(TEXT, 0, len(value.encode()), keep(value.encode()), key)
    if isinstance(value, np.ndarray):
        array = np.require(value, requirements=["C", "A"])
        kept.append(array)
        kind = FIRST_ARRAY + ARRAY_TYPES.index(array.dtype)
        return NODE.pack(kind, array is value and array.flags.writeable, array.size, array.ctypes.data, key)
    if isinstance(value, dict):
        fields = [encode(field, keep(name.encode()), kept) for name, field in value.items()]
        return NODE.pack(OBJECT, 0, len(fields), keep(b"".join(fields)), key)
    if isinstance(value, (list, tuple)):
        return NODE.pack(LIST, 0, len(value), keep(b"".join(encode(element, 0, kept) for element in value)), key)
    raise TypeError(f"a kernel cannot take {type(value)}")


class Reply:
    """Frees a reply once nothing refers to any of its arrays."""

    def __init__(self, address: int) -> None:
        self.address, self.free = address, load_library().rateloom_free

    def __del__(self) -> None:
        self.free(self.address)

    def decode(self, address: int) -> tuple[str, Any]:
        """Returns a node's key and value."""
        kind, _, length, data, key = NODE.unpack(ctypes.string_at(address, NODE.size))
        return ctypes.string_at(key).decode() if key else "", self.decode_value(kind, length, data)

    def decode_value(self, kind: int, length: int, data: int) -> Any:
        if kind in (ABSENT, BOOLEAN):
            return None if kind == ABSENT else bool(data)
        if kind in (NUMBER, BIGINT):
            (number,) = struct.unpack("=d" if kind == NUMBER else "=q", struct.pack("=Q", data))
            return int(number) if number % 1 == 0 else number
        if kind == TEXT:
            return ctypes.string_at(data, length).decode()
        if kind in (LIST, OBJECT):
            children = [self.decode(data + index * NODE.size) for index in range(length)]
            return dict(children) if kind == OBJECT else [value for _, value in children]
        return np.asarray(BorrowedArray(self, ARRAY_TYPES[kind - FIRST_ARRAY].str, length, data))


class BorrowedArray:
    """Shows NumPy an array of a reply, and keeps that reply alive."""

    def __init__(self, reply: Reply, element: str, length: int, address: int) -> None:
        self.reply = reply
        self.__array_interface__ = {"version": 3, "typestr": element, "shape": (length,), "data": (address, False)}


def call(name: str, /, **request: object) -> Any:
    """Calls a kernel, and returns its result."""
    kept: list[object] = []
    root = ctypes.create_string_buffer(encode(request, 0, kept))
    reply = Reply(load_library().rateloom_call(name.encode(), root))
    _, outcome = reply.decode(reply.address)
    if "code" in outcome:
        raise TaskError(outcome["code"], outcome["message"])
    return outcome.get("result")


def allocate_floats(count: int) -> Array:
    """Zeros that start on a cache line, so that no row of factors straddles two."""
    spare = np.zeros(count + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:count]


def align_factors(factors: Record) -> Record:
    """Unpickled arrays start anywhere, which slows the kernels that gather rows."""
    values = allocate_floats(len(factors["values"]))
    values[:] = factors["values"]
    return {**factors, "values": values}


def fill_slots(template: Any, slots: Record) -> Any:
    """Copies a request, with each `{"#slot": name}` replaced by the value of that name."""
    if isinstance(template, dict):
        if "#slot" in template:
            return slots[template["#slot"]]
        return {name: fill_slots(value, slots) for name, value in template.items()}
    return [fill_slots(value, slots) for value in template] if isinstance(template, list) else template
