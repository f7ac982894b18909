"""Reading and replacing a user's file without losing one."""

from __future__ import annotations

import os
import stat
import uuid
from pathlib import Path

_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def readable_path(path: str | os.PathLike[str]) -> Path:
    source = Path(path).expanduser()
    _check_regular(source.stat().st_mode, path)
    return source


def writable_path(path: str | os.PathLike[str]) -> Path:
    """The file behind any links, once it is known that it may be replaced."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path {str(path)!r} lies in a folder that does not exist. Create the folder first.")
    if os.path.lexists(target):
        mode = target.stat().st_mode
        _check_regular(mode, path)
        # Renaming over a file asks only for the folder's permission, and root is never asked.
        if not (mode & _WRITE_BITS and os.access(target, os.W_OK)):
            raise PermissionError(f"path {str(path)!r} is read-only. Choose another name, or make it writable.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"path {str(path)!r} lies in a folder that is read-only. Choose another folder.")
    return target


def replace_file(target: Path, content: bytes) -> None:
    """Write beside the target and rename, so that it holds either the old or the new content, whatever happens."""
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _check_regular(mode: int, path: str | os.PathLike[str]) -> None:
    if stat.S_ISDIR(mode):
        raise IsADirectoryError(f"path {str(path)!r} is a folder. Add a file name.")
    if not stat.S_ISREG(mode):
        raise ValueError(f"path {str(path)!r} is a pipe, socket or device, not a regular file. Name a regular file.")
