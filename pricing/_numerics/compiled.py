"""Compilation of inner loops, with a disk cache that many processes can share.

Numba's own cache notices a change only in a kernel's own file, so a mended helper would leave stale
machine code in its callers. Here each module's folder is named by a digest of its source, of the
modules whose kernels it imports *by name*, and of the processor. The folder is outside the
installation, which may be read-only; with nowhere to write, kernels are compiled in each process.
"""

import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import llvmlite.binding
import numba
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

F = TypeVar("F", bound=Callable[..., Any])


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """``numba.njit``, cached, without the GIL, and with NumPy's rules for division by zero.

    Give ``fastmath`` only to a kernel that Python alone calls, or that is inlined into such a one. Every
    caller carries its own optimised copy of a callee, and which copy a process links depends on what it
    compiled or loaded before. Only strict arithmetic gives the same bits in all of them.
    """
    if function is None:
        return functools.partial(kernel, **options)
    # Left unset, these are taken from whichever caller is compiled first, and the last bits of a price
    # would depend on the order in which methods were first used.
    options = {"fastmath": False, "forceinline": False} | options
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    folder = _cache_folder(function.__module__)
    if folder is not None and isinstance(compiled, Dispatcher):
        _cache_in(compiled, folder, function.__name__)
    return cast(Any, compiled)


def _cache_in(compiled: Any, folder: Path, name: str) -> None:
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]
    compile_alone = compiled.compile

    def compile_in_turn(signature: Any) -> Any:
        # Numba's index is read, changed and written without a lock. Taking turns also means that
        # one of many workers compiles and the others load.
        with global_compiler_lock, FileLock(folder / f"{name}.lock"):
            return compile_alone(signature)

    compiled.compile = compile_in_turn


@functools.cache
def _digest(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    used = {value.py_func.__module__ for value in vars(module).values() if isinstance(value, Dispatcher)}
    for name in sorted(used - {module_name}):
        digest.update(_digest(name).encode())
    return digest.hexdigest()


@functools.cache
def _cache_folder(module_name: str) -> Path | None:
    root = (
        os.environ.get("NUMBA_CACHE_DIR")
        or os.environ.get("XDG_CACHE_HOME")
        or os.path.expanduser("~/.cache")
    )
    try:
        host = f"{numba.__version__} {llvmlite.binding.get_host_cpu_name()} {_digest(__name__)}"
        tag = hashlib.sha256(f"{host} {_digest(module_name)}".encode()).hexdigest()[:16]
        folder = Path(root, "basket-sweep", f"{module_name}-{tag}")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
