"""Compilation by numba, with a cache on disk that can only ever cost time.

numba's own cache raises where it cannot be written or read, and can hand out wrong code: it checks no file for damage,
watches only the source file that defines a kernel, and names a file in its index before it has written it. So numba
here chooses the folder and serializes the code, while `_SealedFiles` stores it.

This is the only module that touches numba's private parts. If they change, kernels are compiled in each process.
"""

from __future__ import annotations

import hashlib
import logging
import pickle
import signal
import sys
import threading
import uuid
from collections.abc import Callable
from functools import cache, update_wrapper
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

import numba.extending

Function = TypeVar("Function", bound=Callable[..., Any])

_logger = logging.getLogger("triqs_vared")

_CACHE_OF_KERNEL, _FILES_OF_CACHE = "_cache", "_cache_file"
"""The two private attributes of numba that are replaced."""

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_NO_NEW_ARRAYS: Any = _OPTIONS | {"_nrt": False}


def helper(function: Function) -> Function:
    """For a function that only kernels call. It can make no array, so numba counts no references at each call."""
    numba.extending.register_jitable(forceinline=True, **_NO_NEW_ARRAYS)(function)
    return function


def routine(function: Function) -> Function:
    """A `helper` that is too long to be copied into each caller."""
    numba.extending.register_jitable(**_NO_NEW_ARRAYS)(function)
    return function


def by_type(choose: Callable[..., Callable[..., Any]]) -> Callable[..., Any]:
    """A helper for kernels, whose body is the function that ``choose`` returns for numba's types of the arguments.

    It can make no array.
    """
    numba.extending.overload(choose, jit_options=_NO_NEW_ARRAYS, strict=False)(choose)
    return choose


def compiled(function: Callable[..., Any]) -> Any:
    """A kernel that runs without the GIL. It may use what its own folder, this one and manybody/ define."""
    return _kernel(function, nogil=True, **_OPTIONS)


def in_place(function: Callable[..., Any]) -> Any:
    """`compiled` for a kernel that makes no array, but fills those of its caller. It compiles far sooner."""
    return _kernel(function, nogil=True, **_NO_NEW_ARRAYS)


def _kernel(function: Callable[..., Any], **options: Any) -> _Kernel:
    try:
        kernel: Any = numba.njit(cache=True, **options)(function)
        setattr(kernel, _CACHE_OF_KERNEL, _ForgivingCache(getattr(kernel, _CACHE_OF_KERNEL), function))
    except Exception as error:
        _logger.debug("%s is compiled without a cache: %r", function.__name__, error)
        kernel = numba.njit(**options)(function)
    return _Kernel(kernel, function)


class _Kernel:
    """A compiled function that holds Ctrl-C back until it has returned.

    numba runs Python code to hand back each array and named tuple, and does not check it for errors. That is just
    where Python handles a signal that came during the kernel, and an exception there ends in a SystemError or a crash.
    A compilation is no safer, as LLVM calls back into Python and drops what is raised.
    """

    def __init__(self, dispatcher: Any, function: Callable[..., Any]) -> None:
        self.dispatcher = dispatcher
        update_wrapper(self, function)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Python runs handlers in the main thread alone.
        handler = signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None
        if not callable(handler):
            return self.dispatcher(*args, **kwargs)
        interrupted: list[FrameType | None] = []
        signal.signal(signal.SIGINT, lambda _, frame: interrupted.append(frame))
        try:
            return self.dispatcher(*args, **kwargs)
        finally:
            signal.signal(signal.SIGINT, handler)
            if interrupted:
                handler(signal.SIGINT, interrupted[0])


@numba.extending.typeof_impl.register(_Kernel)
def _type_of_kernel(kernel: _Kernel, context: Any) -> Any:
    """Other kernels call the compiled function itself."""
    return numba.extending.typeof_impl(kernel.dispatcher, context)


class _ForgivingCache:
    """numba's cache of one kernel, on `_SealedFiles`. Any failure is a miss."""

    def __init__(self, inner: Any, function: Callable[..., Any]) -> None:
        if not hasattr(inner, _FILES_OF_CACHE):
            raise TypeError(f"The cache of numba {numba.__version__} is not known.")
        source = Path(function.__code__.co_filename)
        stem = Path(inner.cache_path) / f"{source.stem}.{function.__name__}"
        setattr(inner, _FILES_OF_CACHE, _SealedFiles(stem, _shared_sources(source.parent)))
        self._inner, self._name = inner, function.__name__

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *args: Any, **kwargs: Any) -> Any:
        return self._attempt("load_overload", args, kwargs)

    def save_overload(self, *args: Any, **kwargs: Any) -> None:
        self._attempt("save_overload", args, kwargs)

    def _attempt(self, method: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        try:
            return getattr(self._inner, method)(*args, **kwargs)
        except Exception as error:
            _logger.debug("The cache of %s is passed over in %s: %r", self._name, method, error)
            return None


class _SealedFiles:
    """One file for each key (argument types and processor), which starts with a hash of its content and the sources.

    A stale or damaged file fails that hash, and is replaced. There is no index for ranks to race for.
    """

    def __init__(self, stem: Path, sources: bytes) -> None:
        self._stem, self._sources = stem, _digest(sources)

    def _path(self, key: Any) -> Path:
        label = _digest(repr((key, sys.version, numba.__version__)).encode()).hex()[:16]
        return Path(f"{self._stem}-{label}.nbc")

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except FileNotFoundError:
            return None
        seal, payload = content[: len(self._sources)], content[len(self._sources) :]
        if seal != _digest(self._sources + payload):
            return None
        stored_key, code = pickle.loads(payload)
        return code if stored_key == key else None

    def save(self, key: Any, code: Any) -> None:
        from numba.core.serialize import dumps

        payload, path = dumps((key, code)), self._path(key)
        unfinished = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            unfinished.write_bytes(_digest(self._sources + payload) + payload)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)


@cache
def _shared_sources(folder: Path) -> bytes:
    """A hash of the sources that a kernel in this folder may use, as they were at import."""
    here = Path(__file__).parent
    paths = {*here.glob("*.py"), *(here.parent / "manybody").rglob("*.py"), *folder.glob("*.py")}
    return _digest(b"".join(path.read_bytes() for path in sorted(paths)))


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
