"""How kernels are compiled: on first use, cached on disk, and free of the GIL."""

import hashlib
import inspect
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core.caching import IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba unpickles a kernel's argument types before it looks at their age. So these are raised by a cache
# that an earlier release left, if a class has since been renamed or moved.
_OUTDATED = (AttributeError, ImportError)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _CheckedFiles(IndexDataCacheFile):
    """Numba's cache files, each stamped with the source and the signature that it was compiled for.

    Numba writes its index first, with no lock, and reuses the files' names. So after a kill or a race, the
    index may point at old code or at another signature's.

    Each file ends in a checksum, since damaged machine code unpickles well and then crashes or miscounts. A
    file that fails it counts as absent, so the kernel is compiled again and the file replaced.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        with suppress(*_OUTDATED):
            if (entry := super().load(key)) and entry[:2] == (self._source_stamp, key):
                return entry[2]
        return None

    def _load_index(self) -> Any:
        with suppress(*_OUTDATED):
            if _is_whole(self._index_path):
                return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        with super()._open_for_write(filepath) as file:  # pickle reads no further than its own end
            file.write(content.getvalue() + hashlib.sha256(content.getvalue()).digest())


def _is_whole(path: str) -> bool:
    """Whether a cache file can be read and matches the checksum at its end."""
    try:
        data = memoryview(Path(path).read_bytes())
    except OSError:
        return False
    return hashlib.sha256(data[:-_CHECKSUM_BYTES]).digest() == data[-_CHECKSUM_BYTES:]


class _OwnCopies(JITCodeLibrary):
    """A code library in which a kernel runs its own copies of the kernels that it calls.

    Numba optimises each copy afresh, so with `fastmath` they round differently, and it lets the first one
    loaded stand in for the rest. Figures would depend on what had been compiled or run before.
    """

    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
        super()._finalize_final_module()


class _Compiler(Compiler):
    """Numba's compiler pipeline, changed to build each kernel into an `_OwnCopies` library."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _OwnCopies(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


_DEFAULTS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "pipeline_class": _Compiler}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function with Numba on its first use.

    `options` are those of `numba.njit`, such as `inline` and `fastmath`.
    """

    def compile_lazily(source: Function) -> Function:
        compiled: Any = numba.njit(**_DEFAULTS | options)(source)
        if compiled is not source:  # they are the same under NUMBA_DISABLE_JIT
            with suppress(RuntimeError):  # no folder can be written to, so each process compiles for itself
                compiled.enable_caching()
                place = compiled._cache.cache_path, compiled._cache._impl.filename_base
                # Numba checks only the kernel's own file, so after an edit to a kernel or a constant
                # that it imports, it would go on running the old code.
                compiled._cache._cache_file = _CheckedFiles(*place, _digest(source.__module__))
                # A kernel that cannot be saved, as on a full disk, still runs.
                compiled._cache._guard_against_spurious_io_errors = partial(suppress, OSError)
        return cast(Function, compiled)

    return compile_lazily if function is None else compile_lazily(function)


@cache
def _digest(module_name: str) -> str:
    """Hash a module's source with the kernels and the constants that it has imported."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(inspect.getsource(module).encode())
    for name, value in sorted(vars(module).items()):
        if isinstance(value, Dispatcher) and value.__module__ != module_name:
            digest.update(_digest(value.__module__).encode())
        elif inspect.ismodule(value) and value.__name__.startswith("engine."):
            digest.update(_digest(value.__name__).encode())
        elif name.isupper() and isinstance(value, int | float):
            digest.update(repr(value).encode())
    return digest.hexdigest()
