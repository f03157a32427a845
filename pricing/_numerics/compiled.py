"""Compilation of inner loops, with a disk cache that many processes can share.

Numba's own cache notices a change only in a kernel's own file, so a mended helper would leave stale
machine code in its callers. Here each module's folder is named by a digest of its source, of the
modules whose kernels it imports *by name*, and of the processor. The folder is outside the
installation, which may be read-only. The cache only saves time: if it is unwritable, full, locked or
damaged, kernels are compiled in the process.
"""

import contextlib
import functools
import hashlib
import logging
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import llvmlite.binding
import numba
from filelock import FileLock
from numba.extending import is_jitted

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
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    folder = _cache_folder(function.__module__)
    if folder is not None and is_jitted(compiled):
        try:
            from pricing._numerics.cache import cache_in

            cache_in(compiled, folder, _report)
        except Exception as error:  # there is no place to write to, or Numba's private interface has changed
            _report(error)
    return cast(Any, compiled)


@contextlib.contextmanager
def turn_to_compile(name: str) -> Iterator[bool]:
    """Whether no other process that shares the cache is in such a block, under the same name."""
    folder = _cache_folder(__name__)
    with contextlib.ExitStack() as stack:
        try:
            lock = folder and stack.enter_context(FileLock(folder / f"{name}.lock", timeout=0))
        except (OSError, NotImplementedError):  # it is taken, or the file system has no locks
            lock = None
        yield lock is not None


_reported = False


def _report(cause: object) -> None:
    """Say, once in a process, that the cache is not working."""
    global _reported
    if not _reported:
        _reported = True
        logging.getLogger("pricing").warning(
            "Compiling without the disk cache (%s). Prices are the same, but every start is slower; "
            "set NUMBA_CACHE_DIR to a writable folder with free space, or try another Numba than %s.",
            cause,
            numba.__version__,
        )


@functools.cache
def _digest(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    used = {value.py_func.__module__ for value in vars(module).values() if is_jitted(value)}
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
    except OSError as error:
        _report(error)
        return None
    return folder
