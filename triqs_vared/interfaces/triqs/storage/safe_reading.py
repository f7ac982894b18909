"""Read a group of an HDFArchive, once it is seen to be a plain tree within one file.

TRIQS's reader follows every link and believes every size, and cannot tell a link from what it points to. So h5py looks
at the group first.
"""

import io
import os
import posixpath
from types import SimpleNamespace
from typing import Any, BinaryIO

import h5py
from h5 import HDFArchiveGroup
from h5.formats import get_format_info

from ....files.hdf5 import Unreadable, complaints_of, read_node, walk
from ..compat import file_of, name_of


def read_group(parent: Any, key: str) -> dict[str, Any]:
    """The entries of the group ``key`` in the h5 group ``parent``. Damage raises `Unreadable`."""
    path, file = posixpath.join(name_of(parent), key), file_of(parent)
    if not _inspect_on_disk(file, path):
        _inspect(io.BytesIO(bytes(file.as_buffer())), path, required=True)
    # HDFArchive hands a reader the bare group. This is what HDFArchiveGroup asks of a parent in order to wrap one.
    options = {"key_as_string_only": True, "reconstruct_python_object": True}
    view = HDFArchiveGroup(SimpleNamespace(options=options, _group=parent), key)
    return {name: _read_entry(view, name) for name in view}


def _read_entry(view: HDFArchiveGroup, name: str) -> Any:
    with complaints_of("h5", f"TRIQS cannot rebuild {name}"):
        return view[name]


def _inspect_on_disk(file: Any, path: str) -> bool:
    """False if the file is in memory, or no longer found under the name that it was opened with."""
    if not os.path.isfile(name_of(file)):
        return False
    file.flush()
    with open(name_of(file), "rb") as stream:  # given a name, h5py would ask for the lock that TRIQS holds
        return _inspect(stream, path, required=False)


def _inspect(stream: BinaryIO, path: str, required: bool) -> bool:
    size = stream.seek(0, os.SEEK_END)
    with complaints_of("h5py", "HDF5 cannot read it"), h5py.File(stream, "r") as file:
        node = file
        for name in filter(None, path.split("/")):
            link = node.get(name, getlink=True)
            if link is None and not required:
                return False
            if link is None or isinstance(link, h5py.ExternalLink):
                raise Unreadable("it lies in another file, which must be opened itself")
            node = node[name]
        for member in walk(node, set()):  # h5py raises on some damage that would end TRIQS's process
            _check_class(member.name, dict(member.attrs).get("Format"))
        read_node(node, size)
    return True


def _check_class(path: str, kind: Any) -> None:
    """Another TRIQS has other classes, such as the uneven real meshes of version 4."""
    if not isinstance(kind, str | bytes) or not kind:
        return
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else kind
    try:
        get_format_info(kind)
    except KeyError:
        raise ValueError(
            f"{path} is of the class {kind!r}, which this TRIQS does not know. Read the solver with the TRIQS that "
            "wrote it, or read its other entries one by one."
        ) from None
