"""The form of requests and replies: JSON, with its arrays in a binary file beside it. See src/spark/driver/messages.ts.

NumPy is imported only for a message that has arrays, since queries run without it.
"""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

# The scratch folder through which both sides talk.
folder = Path(sys.argv[1])

ARRAY_TYPES = {
    "Uint8Array": "uint8",
    "Uint16Array": "uint16",
    "Uint32Array": "uint32",
    "Int32Array": "int32",
    "BigInt64Array": "int64",
    "Float32Array": "float32",
    "Float64Array": "float64",
}
ARRAY_CLASSES = {element: name for name, element in ARRAY_TYPES.items()}


def read_message(path: Path) -> Any:
    def revive(value: dict[str, Any]) -> object:
        if "#array" not in value:
            return float(value["#number"]) if "#number" in value else value
        import numpy as np

        return np.fromfile(f"{path}.bin", ARRAY_TYPES[value["#array"]], value["length"], offset=value["start"])

    return json.loads(path.read_text("utf-8"), object_hook=revive)


def flatten(value: Any, arrays: BinaryIO) -> object:
    """Converts a value for JSON, and writes its arrays out. So a generator's arrays are never all in memory."""
    if isinstance(value, float) and not math.isfinite(value):
        return {"#number": json.dumps(value)}
    if isinstance(value, dict):
        return {name: flatten(part, arrays) for name, part in value.items() if part is not None}
    if isinstance(value, (list, tuple, Iterator)):
        return [flatten(part, arrays) for part in value]
    if not hasattr(value, "dtype"):
        return value
    place = {"#array": ARRAY_CLASSES[value.dtype.name], "start": arrays.tell(), "length": len(value)}
    arrays.write(value.data)
    return place
