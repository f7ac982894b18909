"""The SHA-256 of a result and of a solver's entry. Both are part of the file formats, and must never change.

They depend on the values alone, not on how HDF5 lays them out.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np

from .hdf5 import Tree


def leaves(tree: Tree, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name in sorted(tree):
        if isinstance(tree[name], dict):
            yield from leaves(tree[name], f"{prefix}/{name}")
        else:
            yield f"{prefix}/{name}", tree[name]


def tree_checksum(tree: Tree) -> str:
    """Each leaf adds a line of its path, type and shape, and then its little-endian bytes."""
    digest = hashlib.sha256()
    for path, value in leaves(tree):
        array = np.asarray(np.bytes_(value.encode()) if isinstance(value, str) else value)
        array = array.astype(array.dtype.newbyteorder("<"), copy=False)
        digest.update(f"{path} {array.dtype.str} {list(array.shape)}\n".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def value_checksum(value: Any, parts: Callable[[Any], list[Any]]) -> str:
    """Numbers count as complex, as TRIQS may change their type. ``parts`` lists what defines an object of a class."""
    digest = hashlib.sha256()

    def add(item: Any) -> None:
        if isinstance(item, str):
            piece(item.encode())
        elif isinstance(item, np.ndarray | np.generic | Number):
            array = np.asarray(item)
            piece(",".join(map(str, array.shape)).encode())
            piece(array.astype("u1" if array.dtype == np.uint8 else "<c16").tobytes())
        elif isinstance(item, list | tuple):
            for member in (str(len(item)), *item):
                add(member)
        else:
            add([(name, item[name]) for name in sorted(item)] if isinstance(item, Mapping) else parts(item))

    def piece(content: bytes) -> None:
        digest.update(len(content).to_bytes(8, "little"))
        digest.update(content)

    add(value)
    return digest.hexdigest()
