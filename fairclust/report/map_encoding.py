"""A map's data as compact text, which `unpack` in the page's script reads."""

import base64
import gzip
import json
from typing import Any

import numpy as np

_TYPES = {"float32": "Float32Array", "int32": "Int32Array", "uint8": "Uint8Array"}


def pack(data: Any) -> str:
    """JSON, then the bytes of its arrays by place value, in which order they compress well."""
    blocks, offset = [], 0

    def set_aside(array: np.ndarray[Any, Any]) -> dict[str, Any]:
        nonlocal offset
        little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        blocks.append(little.view(np.uint8).reshape(-1, array.itemsize).T.tobytes())
        offset += array.nbytes
        return {
            "$type": _TYPES[array.dtype.name],
            "start": offset - array.nbytes,
            "length": array.size,
        }

    header = json.dumps(data, default=set_aside, allow_nan=False, separators=(",", ":")).encode()
    content = b"".join([len(header).to_bytes(4, "little"), header, *blocks])
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()
