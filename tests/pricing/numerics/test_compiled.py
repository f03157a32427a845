"""The cache of compiled kernels."""

import errno
import os
import pkgutil
import subprocess
import sys
from importlib import import_module
from subprocess import PIPE

import pytest
from filelock import FileLock
from numba.core.dispatcher import Dispatcher

import pricing
from pricing._numerics import cache, compiled
from pricing._numerics.compiled import kernel, turn_to_compile

HELPER = "from pricing._numerics.compiled import kernel\n\n@kernel\ndef offset():\n    return {}\n"
CALLER = """
from helper import offset
from pricing._numerics.compiled import kernel

@kernel
def shifted(x):
    return x + offset()
"""
SCRIPT = "from caller import shifted; print(shifted(1.0), sum(shifted.stats.cache_misses.values()))"


@pytest.fixture
def start(tmp_path):
    (tmp_path / "helper.py").write_text(HELPER.format(1.0))
    (tmp_path / "caller.py").write_text(CALLER)

    def start(cache, first="pass"):
        env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", f"{first}; {SCRIPT}"]
        return subprocess.Popen(command, cwd=tmp_path, env=env, stdout=PIPE, stderr=PIPE, text=True)

    return start


def test_one_of_several_processes_compiles_and_a_changed_helper_is_noticed(start, tmp_path):
    together = [start(tmp_path / "cache") for _ in range(3)]
    assert sorted(process.communicate()[0] for process in together) == ["2.0 0\n", "2.0 0\n", "2.0 1\n"]
    (tmp_path / "helper.py").write_text(HELPER.format(5.0))
    assert start(tmp_path / "cache").communicate()[0] == "6.0 1\n"


def test_a_forked_process_compiles_into_the_cache(start, tmp_path):
    in_a_child = "import caller, os; os.fork() and os._exit(os.wait()[1])"
    assert start(tmp_path / "cache", in_a_child).communicate()[0] == "2.0 1\n"
    assert start(tmp_path / "cache").communicate()[0] == "2.0 0\n"


def test_with_nowhere_to_write_it_compiles_in_memory(start, tmp_path):
    before = set(tmp_path.rglob("*"))
    assert start(tmp_path / "helper.py" / "cache").communicate()[0] == "2.0 1\n"
    assert set(tmp_path.rglob("*")) == before


def test_on_a_full_disk_it_compiles_in_memory_and_says_so_once(start, tmp_path):
    small_files = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    output, errors = start(tmp_path / "cache", small_files).communicate()
    assert output == "2.0 1\n"
    assert errors.count("Compiling without the disk cache") == 1 and "NUMBA_CACHE_DIR" in errors


def test_zeroed_machine_code_is_compiled_again(start, tmp_path):
    start(tmp_path / "cache").communicate()
    for file in tmp_path.rglob("*.nbc"):
        content = bytearray(file.read_bytes())
        at = content.index(b"\x7fELF") + 64  # the code follows the header
        content[at : at + 256] = bytes(256)
        file.write_bytes(content)
    assert [start(tmp_path / "cache").communicate()[0] for _ in range(2)] == ["2.0 1\n", "2.0 0\n"]


@pytest.mark.parametrize("change", ["del c.CompileResultCacheImpl", "c.FunctionCache.__init__ = lambda: 0"])
def test_a_numba_with_another_private_cache_compiles_in_memory(start, tmp_path, change):
    output, errors = start(tmp_path / "cache", f"import numba.core.caching as c; {change}").communicate()
    assert output == "2.0 1\n"
    assert errors.count("Compiling without the disk cache") == 1


def double(x):
    return x + x


@pytest.fixture
def misses(tmp_path, monkeypatch):
    """Compiles `double` as a new process would, checks it, and tells whether the cache lacked it."""
    monkeypatch.setattr(compiled, "_cache_folder", lambda module: tmp_path)
    monkeypatch.setattr(compiled, "_reported", False)
    monkeypatch.setattr(cache._OptionalCache, "patience", 0.1)

    def misses(x=1.5):
        fresh = kernel(double)
        assert fresh(x) == 2 * x
        return sum(fresh.stats.cache_misses.values())

    return misses


def test_a_lock_that_is_never_released_stops_writing_but_not_reading(misses, tmp_path, caplog):
    caplog.set_level("WARNING", "pricing")  # a quiet Dask cluster in this process silences pytest's handler
    assert misses() == 1
    with FileLock(tmp_path / "double.lock"):
        assert misses() == 0 and "disk cache" not in caplog.text
        assert [misses(1), misses(1)] == [1, 1]
    assert "double.lock" in caplog.text
    assert [misses(1), misses(1)] == [1, 0]


@pytest.mark.parametrize("error", [PermissionError(), OSError(errno.ENOLCK, ""), NotImplementedError()])
def test_a_lock_that_cannot_be_made(misses, monkeypatch, error):
    def refuse(*args, **options):
        raise error

    monkeypatch.setattr(FileLock, "acquire", refuse)
    assert [misses(), misses()] == [1, 1]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_replaced(misses, tmp_path, pattern):
    misses()
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:40])
    assert [misses(), misses()] == [1, 0]


def test_code_for_other_arguments_is_not_taken(misses, tmp_path):
    misses(1), misses(1.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert [misses(1.5), misses(1.5)] == [1, 0]


def test_numba_may_not_choose_another_folder(misses, tmp_path):
    misses()
    (inner,) = (path for path in tmp_path.iterdir() if path.is_dir())
    inner.rename(tmp_path / "moved")
    inner.touch()
    assert [misses(), misses()] == [1, 1]


def test_a_callee_is_compiled_once_for_all_constants(misses):
    twice = kernel(double)

    @kernel
    def caller(n):
        return twice(2) + twice(3) + twice(n)

    assert (caller(1), len(twice.signatures)) == (12, 1)


def test_one_process_at_a_time_has_the_turn_to_compile(misses):
    with turn_to_compile("a") as first, turn_to_compile("a") as second, turn_to_compile("b") as other:
        assert (first, second, other) == (True, False, True)
    with turn_to_compile("a") as later:
        assert later


def test_a_kernel_does_not_take_the_arithmetic_of_its_first_caller():
    @kernel
    def rounded(x):
        return (x + 1e16) - 1e16

    @kernel(fastmath=True)
    def careless(x):
        return rounded(x)

    careless(0.25)
    assert rounded(0.25) == 0.0


def test_free_arithmetic_has_only_one_compiled_copy():
    """See `kernel`: with two copies, the last bits would depend on which one a process happens to link."""
    modules = [import_module(found.name) for found in pkgutil.walk_packages(pricing.__path__, "pricing.")]
    kernels = {
        value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)
    }

    def callees(function):
        named = (function.py_func.__globals__.get(name) for name in function.py_func.__code__.co_names)
        return [value for value in named if isinstance(value, Dispatcher) and value is not function]

    def free(function):
        return function.targetoptions["fastmath"] or any(map(free, callees(function)))

    assert len(kernels) > 50
    linked = {
        callee
        for function in kernels
        for callee in callees(function)
        if not callee.targetoptions["forceinline"]
    }
    assert sorted(f"{each.py_func.__module__}.{each.__name__}" for each in linked if free(each)) == []
