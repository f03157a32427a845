"""Numba's disk cache, made safe for many processes to share.

Numba has no public interface for this, so all that rests on its private one is here. If that changes,
`compiled` does without this module.
"""

import contextlib
import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from filelock import BaseFileLock, FileLock
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature


def cache_in(compiled: Any, folder: Path, report: Callable[[object], None]) -> None:
    """Keep a kernel's machine code in a folder. `report` is told whenever that fails."""
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
    try:
        cache = _OptionalCache(compiled.py_func, folder, report)
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]
    if not Path(cache.cache_path).is_relative_to(folder):  # elsewhere a changed helper would go unnoticed
        raise OSError(f"{folder} is not writable")
    compile_alone, template = compiled.compile, compiled.get_call_template

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock:
            try:
                return compile_alone(signature)
            finally:
                with contextlib.suppress(OSError):
                    cache.lock.release()

    def for_any_value(arguments: Any, keywords: Any) -> Any:
        """Numba would compile a callee again for each constant argument, and for a counter's start."""
        return template(tuple(map(numba.types.unliteral, arguments)), keywords)

    compiled._cache, compiled.compile, compiled.get_call_template = cache, compile_in_turn, for_any_value


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code may unpickle well, and then crash the process or give a wrong price."""

    def reduce(self, cres: Any) -> Any:
        content = dumps(super().reduce(cres))
        return content, hashlib.sha256(content).digest()

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        content, checksum = payload
        if hashlib.sha256(content).digest() != checksum:
            raise ValueError("the machine code fails its checksum")
        return super().rebuild(target_context, pickle.loads(content))


class _OptionalCache(FunctionCache):
    """One kernel's cache. Whatever is wrong with it, the kernel is compiled and works.

    Files are replaced whole, so reading needs no lock. Writing does, since Numba's index is read, changed
    and written back. The lock is taken on a miss, so that one of many workers compiles and the others load.
    """

    _impl_class = _Checksummed

    patience = 60.0
    """Seconds to wait for another process to compile. After one wait in vain, a process waits no more."""

    def __init__(self, function: Any, folder: Path, report: Callable[[object], None]) -> None:
        super().__init__(function)
        self._lock_path, self._report = folder / f"{function.__name__}.lock", report
        self._locks: dict[int, BaseFileLock] = {}

    @property
    def lock(self) -> BaseFileLock:
        """This process's own, since one that is inherited across a fork cannot be used."""
        if os.getpid() not in self._locks:
            self._locks[os.getpid()] = FileLock(self._lock_path)
        return self._locks[os.getpid()]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = self._read(sig, target_context)
        if found is not None:
            return found
        try:
            self.lock.acquire(timeout=_OptionalCache.patience)
        except (OSError, NotImplementedError) as error:  # a time-out, or a file system without locks
            _OptionalCache.patience = 0.0
            return self._report(error)
        return self._read(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            if self.lock.is_locked:
                super().save_overload(sig, data)
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            self._report(error)

    def _read(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            if self.lock.is_locked:
                with contextlib.suppress(OSError):
                    self.flush()
            return None
        # The index is written before the code, so after a failed write it can name another signature's.
        asked = tuple(normalize_signature(signature)[0])
        return found if found is not None and found.signature.args == asked else None
