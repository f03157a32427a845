"""The files of a user's own modules, and of all those that they import. Nothing is imported to find them."""

import contextlib
import dis
import sys
import types
from collections.abc import Iterable, Sequence
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

OURS = ("pricing", "store", "sweep")


def is_installed(name: str, file: str | None) -> bool:
    """Whether a module is Python's, ours or an installed package's, and so has a version."""
    if file is None or name.partition(".")[0] in (*OURS, *sys.stdlib_module_names):
        return True
    return bool({"site-packages", "dist-packages"} & set(Path(file).parts))


def imported_by(code: types.CodeType, package: str = "") -> set[str]:
    """What the import statements anywhere in some code name, as far as that may be a module."""
    names: set[str] = set()
    before: list[Any] = []  # the arguments of the earlier instructions
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            level, members = before[-2:]
            start = package.rsplit(".", level - 1)[:1] if level else []
            module = ".".join(filter(None, [*start, step.argval]))
            names |= {module, *(f"{module}.{member}" for member in members or ())}
        if step.opname != "EXTENDED_ARG":
            before.append(step.argval)
    inner = (imported_by(const, package) for const in code.co_consts if isinstance(const, types.CodeType))
    return names.union(*inner)


def own_sources(names: Iterable[str], folders: Sequence[str]) -> list[bytes]:
    """In the order of their names. A script is left out, since it also holds the study and the run."""
    waiting, seen, sources = set(names), {"", "__main__"}, {}
    while waiting := waiting - seen:
        seen.add(name := waiting.pop())
        parent = name.rpartition(".")[0]
        if (file := _locate(name, folders)[0]) is None or is_installed(name, file):
            continue
        waiting.add(parent)
        with contextlib.suppress(OSError, SyntaxError, ValueError):  # it is gone, or is a compiled extension
            sources[name] = Path(file).read_bytes()
            package = name if Path(file).stem == "__init__" else parent
            waiting |= imported_by(compile(sources[name], file, "exec"), package)
    return [sources[name] for name in sorted(sources)]


def _locate(name: str, folders: Sequence[str]) -> tuple[str | None, list[str]]:
    """A module's file, and the folders of its submodules."""
    if (module := sys.modules.get(name)) is not None:
        return getattr(module, "__file__", None), list(getattr(module, "__path__", ()))
    parent, _, last = name.rpartition(".")
    spec = PathFinder.find_spec(last, _locate(parent, folders)[1] if parent else [*folders, *sys.path])
    if spec is None:
        return None, []
    return spec.origin, list(spec.submodule_search_locations or ())
