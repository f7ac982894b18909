"""A result as the bytes of its HDF5 file: the version, the checksum, and what is refused."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..model.arrays import largest
from ..results.record import LaterParts, Record
from . import format_1, layout
from .checksums import leaves, tree_checksum
from .hdf5 import Entries, Tree, Unreadable, has_checked_structure, read_apart, read_tree, write_tree

FORMAT = "triqs_vared.Result"
FORMAT_VERSION = 5

_REMEDY = "Restore it from a copy, or pass a file written by Result.save."
_WITH_CHECKSUM = [{"format_version": version} for version in range(2, FORMAT_VERSION + 1)]
"""Format 3 adds the variations of Σ to format 2, format 4 their names and what else they change, and 5 samples."""
_RECOMPUTED = 1e-9
"""The fraction by which G may differ when another machine inverts the same matrices."""


def to_image(record: Record, later: LaterParts) -> bytes:
    attributes, entries = layout.summary(record, later.state)
    entries |= layout.to_tree(record, later)
    checksum = np.bytes_(tree_checksum(attributes | entries))
    return write_tree({"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": checksum, **attributes}, entries)


def from_image(image: bytes, name: str) -> tuple[Record, LaterParts]:
    """``name`` is what errors call the file."""
    try:
        if has_checked_structure(image) and read_tree(image, ["format_version"], [])[0] in _WITH_CHECKSUM:
            return _read_checked(image)
        return _read_unchecked(image, name)
    except Unreadable as error:
        raise ValueError(f"{name} is damaged: {error}. {_REMEDY}") from error


def _read_checked(image: bytes) -> tuple[Record, LaterParts]:
    wanted = ("sha256", *layout.SUMMARY_ATTRIBUTES)
    return _verified(*read_tree(image, wanted, layout.SUMMARY_ENTRIES + layout.ENTRIES))


def _read_unchecked(image: bytes, name: str) -> tuple[Record, LaterParts]:
    """Format 1, foreign files, and files that a tool has copied into HDF5's older structures."""
    wanted = ("format", "format_version", "sha256", *layout.SUMMARY_ATTRIBUTES)
    attributes, entries = read_apart(image, wanted, layout.SUMMARY_ENTRIES + layout.ENTRIES + format_1.ENTRIES)
    kind, version = attributes.pop("format", None), attributes.pop("format_version", None)
    if not isinstance(kind, str) or kind != FORMAT:
        raise ValueError(f"{name} is an HDF5 file, but no triqs_vared result. Pass one written by Result.save.")
    if not isinstance(version, int) or version < 1:
        raise Unreadable(f"its format version is {version!r}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade triqs_vared."
        )
    return _migrated(attributes, entries, name) if version == 1 else _verified(attributes, entries)


def _verified(attributes: Tree, entries: Tree) -> tuple[Record, LaterParts]:
    stored = attributes.pop("sha256", None)
    if not isinstance(stored, str) or stored != tree_checksum(attributes | entries):
        raise Unreadable("its content does not match its checksum")
    return layout.from_tree(entries)


def _migrated(attributes: Tree, entries: Tree, name: str) -> tuple[Record, LaterParts]:
    """Format 1 has no checksum, but it holds the main results twice."""
    try:
        with np.errstate(all="ignore"):
            record, later = layout.from_tree(format_1.migrate(_required(entries)))
            stored = Entries(leaves(attributes | entries))
            for part in layout.summary(record, later.state):
                for path, value in leaves(part):
                    if not _agree(value, stored[path]):
                        raise Unreadable(f"{path} contradicts the rest of it")
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"{name} could not be converted from format 1 ({error!r}). That format has no checksum to tell whether the "
            "file or triqs_vared is at fault. Keep the file, and try the release that wrote it."
        ) from error
    return record, later


def _required(tree: Tree) -> Entries:
    return Entries({name: _required(node) if isinstance(node, dict) else node for name, node in tree.items()})


def _agree(ours: Any, stored: Any) -> bool:
    if np.shape(ours) != np.shape(stored):
        return False
    return np.array_equal(ours, stored) or largest(np.asarray(ours - stored)) <= _RECOMPUTED * largest(stored) < np.inf
