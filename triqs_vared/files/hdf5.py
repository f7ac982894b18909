"""Between nested dicts of arrays and the bytes of an HDF5 file, following nothing that a file points to.

This file imports nothing from the package, as it also runs as a script: see `read_apart`.
"""

from __future__ import annotations

import io
import os
import pickle
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

Tree = dict[str, Any]
"""Groups are dicts. A leaf is an array, a number or a string."""

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHECKED_SUPERBLOCK = 2
"""From this version on, the HDF5 library verifies a checksum on each piece of a file's structure."""
_BEST_COMPRESSION = 1032
"""Deflate gains no more. A dataset that claims more times its file's size would only exhaust the memory."""
_MAX_DEPTH = 32
"""Far below Python's limit on recursion, and far above the depth of a result or a solver."""
_READER_SECONDS, _READER_BYTES_PER_SECOND = 10, 10**7
"""A sound file takes a tenth of this processor time. Damaged ones can send the HDF5 library into an endless loop."""
_CRASHES = ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL", "SIGXCPU")
"""The signals that a process brings upon itself. Others come from outside, as from a batch system."""


class Unreadable(Exception):
    """Evidence against a file. The message completes "The file is damaged: ". No other error may be called damage."""


class Entries(Tree):
    """The members of a stored group. One that is missing is damage, unlike a ``KeyError`` of our own."""

    def __missing__(self, name: str) -> Any:
        raise Unreadable(f"the entry {name!r} is missing")


@contextmanager
def complaints_of(library: str, meaning: str) -> Iterator[None]:
    """Errors from inside ``library``, which come in a dozen types, become `Unreadable`. Those of our code do not."""
    try:
        yield
    except (MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
        if not any(module.partition(".")[0] == library for module in modules):
            raise
        raise Unreadable(f"{meaning} ({str(error).strip().rstrip('.')})") from error


@contextmanager
def unless_reader_is_broken(read_sound_sample: Callable[[], object]) -> Iterator[None]:
    """Let `Unreadable` pass only if the same reader takes a sample that was written just now."""
    try:
        yield
    except Unreadable:
        try:
            read_sound_sample()
        except Exception as error:
            raise RuntimeError(
                "With the installed libraries, triqs_vared cannot read even what it has just written, so keep the file "
                f"as it is. Upgrade triqs_vared, or report this error with the versions of h5py and TRIQS: {error}"
            ) from error
        raise


def write_tree(attributes: Tree, tree: Tree) -> bytes:
    """The image of a file. Strings get a fixed length, as HDF5 keeps others in a heap that it does not verify."""

    def fill(group: h5py.Group, items: Tree) -> None:
        for name, value in items.items():
            if isinstance(value, dict):
                fill(group.create_group(name, track_order=True), value)
            else:
                group[name] = np.bytes_(value.encode()) if isinstance(value, str) else value

    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v108"), track_order=True) as file:
        file.attrs.update(attributes)
        fill(file, tree)
    return image.getvalue()


def has_checked_structure(image: bytes) -> bool:
    return len(image) > len(_SIGNATURE) and image.startswith(_SIGNATURE) and image[8] >= _CHECKED_SUPERBLOCK


def read_tree(image: bytes, attributes: Collection[str], names: Collection[str]) -> tuple[Tree, Tree]:
    """Those of these attributes and entries of the root that exist. With any ``names``, all links are checked."""
    sample = {"text": "", "number": 1.0, "array": np.ones(2, complex)}
    with unless_reader_is_broken(lambda: _read_root(write_tree(sample, {"group": sample}), sample, ["group"])):
        return _read_root(image, attributes, names)


def _read_root(image: bytes, attributes: Collection[str], names: Collection[str]) -> tuple[Tree, Tree]:
    with complaints_of("h5py", "it is cut short, altered or no HDF5 file"), h5py.File(io.BytesIO(image), "r") as file:
        found = {name: _plain(file.attrs[name]) for name in attributes if name in file.attrs}
        if not names:
            return found, {}
        list(walk(file, set()))
        return found, {name: read_node(file[name], len(image)) for name in names if name in file}


def read_apart(image: bytes, attributes: Collection[str], names: Collection[str]) -> tuple[Tree, Tree]:
    """`read_tree` in a process of its own, for files whose damage can crash the HDF5 library."""
    command = [sys.executable, "-c", f"import runpy; runpy.run_path({__file__!r}, run_name='__main__')"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    request = pickle.dumps((image, list(attributes), list(names)))
    try:
        reader = subprocess.run(command, input=request, env=environment, capture_output=True, check=False)
    except (OSError, TypeError):  # this process may not start others, or has no interpreter to start
        return read_tree(image, attributes, names)
    # Libraries may print when they load, so a signature marks where the reader turns to the file.
    _, has_begun, pickled = reader.stdout.partition(_SIGNATURE)
    if not has_begun or reader.returncode > 0:  # the reader's own failure, which shows here if it recurs
        return read_tree(image, attributes, names)
    if -reader.returncode in (getattr(signal, name, None) for name in _CRASHES):
        raise Unreadable("it crashes or stalls the HDF5 library")
    if reader.returncode:
        raise RuntimeError(
            f"The process that read the file was ended from outside, by signal {-reader.returncode}. Check the limits "
            "on memory and time, and try again."
        )
    answer = pickle.loads(pickled)
    if isinstance(answer, str):
        raise Unreadable(answer)
    return answer


def _members(group: h5py.Group) -> list[str]:
    """Their names, in the order of creation if that is stored, and else sorted.

    The library is not asked to sort them: if a checksum fails while it does, it frees memory that it has not filled.
    """
    names: list[bytes] = []
    group.id.links.iterate(names.append, order=h5py.h5.ITER_NATIVE)
    links = {name: group.id.links.get_info(name) for name in names}
    return [_plain(name) for name in sorted(names, key=lambda n: (links[n].corder_valid and links[n].corder, n))]


def walk(node: Any, seen: set[Any], depth: int = 0) -> Iterator[Any]:
    """This node and all below it, which must form a plain tree within one file. No other link is followed."""
    if node.id in seen or depth > _MAX_DEPTH:
        raise Unreadable(f"{node.name} is a cyclic or repeated link")
    if isinstance(node, h5py.Dataset) and (node.is_virtual or node.external):
        raise Unreadable(f"{node.name} keeps its data in another file")
    seen.add(node.id)
    yield node
    for name in _members(node) if isinstance(node, h5py.Group) else []:
        path, link = f"{node.name.rstrip('/')}/{name}", node.get(name, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            raise Unreadable(f"{path} is a link to another file")
        if not isinstance(link, h5py.HardLink):
            raise Unreadable(f"{path} is a soft link, which may be cyclic")
        yield from walk(node[name], seen, depth + 1)


def read_node(node: Any, file_size: int) -> Any:
    """The values in a node that has passed `walk`."""
    if isinstance(node, h5py.Group):
        return {name: read_node(node[name], file_size) for name in _members(node)}
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        raise Unreadable(f"{node.name} holds no data")
    is_string = h5py.check_string_dtype(node.dtype) is not None
    if not (is_string or node.dtype.kind in "biufc") or node.size * node.dtype.itemsize > _BEST_COMPRESSION * file_size:
        raise Unreadable(f"{node.name} has an impossible type or size")
    return _plain(node[()])


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError as error:
            raise Unreadable(f"a name or a text in it is garbled ({error})") from error
    return value.item() if isinstance(value, np.generic) else value


def _serve() -> None:
    image, attributes, names = pickle.load(sys.stdin.buffer)
    if sys.platform != "win32":
        import resource

        seconds = int(os.times().user) + _READER_SECONDS + len(image) // _READER_BYTES_PER_SECOND
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if resource.getrlimit(resource.RLIMIT_CPU)[1] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 1))  # SIGXCPU comes before SIGKILL
    sys.stdout.buffer.write(_SIGNATURE)
    sys.stdout.buffer.flush()
    answer: Any
    try:
        answer = read_tree(image, attributes, names)
    except Unreadable as error:
        answer = str(error)
    sys.stdout.buffer.write(pickle.dumps(answer))


if __name__ == "__main__":
    _serve()
