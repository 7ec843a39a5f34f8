"""Decorators that compile kernels, and the cache that keeps the compiled code.

Numba's own cache is keyed by a file's path and age, and misses a change in a function that is called
from another file. This one is keyed by the content of all kernel sources, wherever they are installed.
"""

import contextlib
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without reference counts, which would cost more than their work.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_ENTRIES: list[Any] = []


@cache
def _fingerprint() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {numba.config.BOUNDSCHECK}".encode())
    for source in sorted(Path(__file__).parents[1].glob("**/kernels/*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("MEETPASS_CACHE_DIR"):
        yield Path(chosen)
    if managed := os.environ.get("CACHE_DIRECTORY"):  # systemd may list several
        yield Path(managed.split(os.pathsep)[0])
    if shared := os.environ.get("XDG_CACHE_HOME"):
        yield Path(shared) / "meetpass"
    with contextlib.suppress(RuntimeError):  # a user without a home
        yield Path.home() / ".cache" / "meetpass"


@cache
def cache_folder() -> Path | None:
    """The first cache folder that can be written. Without one, every process compiles for itself."""
    for root in _cache_roots():
        folder = root / f"kernels-{_fingerprint()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, source: str) -> None:
        self._py_file = source

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return _fingerprint()

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: object, source: str) -> "_Locator":
        return cls(source)


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged file can fail in any way; compiling again mends it
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with contextlib.suppress(OSError):  # a full disk costs time at the next start, and no more
            super().save_overload(signature, compiled)


def entry(function: Function) -> Function:
    """A kernel that Python calls. It releases the GIL."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if cache_folder() is not None:
        compiled._cache = _Cache(function)
    _ENTRIES.append(compiled)
    return cast(Function, compiled)


def compile_entries() -> None:
    """Compile each entry that has been imported, or load it from the cache, for the types that it names."""
    for compiled in _ENTRIES:
        parameters = inspect.signature(compiled.py_func).parameters.values()
        compiled.compile(tuple(_numba_type(parameter.annotation) for parameter in parameters))


def _numba_type(annotation: Any) -> Any:
    if dtypes := getattr(annotation, "__metadata__", ()):
        return numba.from_dtype(dtypes[0])[::1]
    return getattr(annotation, "_numba_type_", None) or numba.typeof(annotation())


def _widened(argument: Any) -> Any:
    return numba.int64 if isinstance(argument, numba.types.Integer) else numba.types.unliteral(argument)


def _inner(function: Function, *, merge: bool) -> Function:
    compiled = numba.njit(no_cpython_wrapper=True, forceinline=merge, **_OPTIONS)(function)
    # Numba would compile it again for each width of integer and each constant that it is called with.
    template = compiled.get_call_template
    compiled.get_call_template = lambda arguments, named: template(tuple(map(_widened, arguments)), named)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """A kernel that only other kernels may call."""
    return _inner(function, merge=False)


def inline(function: Function) -> Function:
    """A small kernel that is merged into those that call it."""
    return _inner(function, merge=True)
