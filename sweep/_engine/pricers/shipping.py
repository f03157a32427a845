"""Sending a user's function to workers that do not have its file, and telling when it has changed."""

import functools
import gc
import hashlib
import importlib.metadata
import inspect
import pickle
import sys
import types
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import cloudpickle

from sweep._engine.pricers.sources import imported_by, is_installed, own_sources


def pack(function: Callable[..., Any]) -> bytes:
    """Pickle a function, with the code that it uses from the user's own modules inside."""
    homes = {_home(part) for part in _parts(function)} - {None, sys.modules.get("__main__")}
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [home for home in homes if _is_loose(home) and home.__name__ not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(function)
    except Exception:
        pass  # it holds a lock, an extension's object or the like: the workers must import it themselves
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(function)


def import_roots(function: Callable[..., Any]) -> list[str]:
    """The folders from which the user's own modules behind a function were imported."""
    homes = [home for home in map(_home, _parts(function)) if _is_loose(home) and hasattr(home, "__file__")]
    files = {(home.__name__, home.__file__) for home in homes}
    depths = {(Path(file), name.count(".") + file.endswith("__init__.py")) for name, file in files}
    return sorted(
        {str(file.absolute().parents[min(depth, len(file.absolute().parents) - 1)]) for file, depth in depths}
    )


def fingerprint(function: Callable[..., Any], folders: Sequence[str] = ()) -> str:
    """A digest of the code and data that a function reaches, and of the versions of the packages it uses.

    A walk of objects can miss something, so the files of the user's modules behind it are taken in whole.
    Those that it imports only when it runs may lie in `folders`.
    """
    digest, modules = hashlib.sha256(), set()
    for part in _parts(function):
        home = _home(part)
        if _is_loose(home):
            modules.add(home.__name__)
        if isinstance(part, types.CodeType):
            modules |= imported_by(part)
            digest.update(part.co_code + repr(part.co_names).encode())
        elif home is not None and not _is_loose(home):
            digest.update(f"{getattr(part, '__name__', '')} {_version(home)}".encode())
        elif home is None:
            digest.update(_content(part))
    for source in own_sources(modules, folders):
        digest.update(source)
    return digest.hexdigest()[:16]


def _parts(value: Any, seen: dict[int, Any] | None = None) -> Iterator[Any]:
    """The value and all that it refers to, in a fixed order, stopping at installed code."""
    seen = {} if seen is None else seen
    if not isinstance(value, str | bytes | int | float | None):
        if id(value) in seen:
            return
        seen[id(value)] = value
    yield value
    for child in _children(value):
        yield from _parts(child, seen)


def _children(value: Any) -> list[Any]:
    if isinstance(value, types.CodeType):
        return list(value.co_consts)
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, dict):
        return [item for pair in value.items() for item in pair]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    home = _home(value)
    if home is None:
        if _is_loose(_home(type(value))):
            return [type(value), object.__getstate__(value)]  # its attributes, also those in slots
        return [value.__wrapped__] if hasattr(value, "__wrapped__") else _held_functions(value)
    if not _is_loose(home):
        return [value.__wrapped__] if inspect.isfunction(value) and hasattr(value, "__wrapped__") else []
    if inspect.isfunction(value):
        used = [value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *used]
    members = [
        item for name, item in vars(value).items() if not name.startswith("__") or inspect.isfunction(item)
    ]
    if inspect.isclass(value):
        return [*value.__bases__, *members]
    return [member for member in members if _home(member) is not None]


def _held_functions(value: Any) -> list[Any]:
    """The user's functions in an installed object, such as a cached property or a vectorised function."""
    held = [*gc.get_referents(value), *getattr(value, "__dict__", {}).values()]
    found = [each for each in held if inspect.isfunction(each) and _is_loose(_home(each))]
    return sorted(set(found), key=lambda function: (function.__qualname__, function.__code__.co_firstlineno))


def _names(code: types.CodeType) -> list[str]:
    inner = (name for const in code.co_consts if isinstance(const, types.CodeType) for name in _names(const))
    return [*code.co_names, *inner]


def _home(value: Any) -> Any:
    """The module that defines a module, class or function; None for data."""
    if inspect.ismodule(value):
        return value
    if inspect.isclass(value) or inspect.isfunction(value) or inspect.isbuiltin(value):
        return sys.modules.get(getattr(value, "__module__", None) or "builtins", sys.modules["__main__"])
    return None


def _is_loose(module: Any) -> bool:
    """Whether a module is the user's own, rather than installed."""
    if module is None:
        return False
    return module.__name__ == "__main__" or not is_installed(
        module.__name__, getattr(module, "__file__", None)
    )


@functools.cache
def _version(module: types.ModuleType) -> str:
    top = module.__name__.partition(".")[0]
    if top in sys.stdlib_module_names:
        return top
    known = getattr(sys.modules.get(top), "__version__", None)
    return f"{top} {known or [importlib.metadata.version(name) for name in _distributions().get(top, ())]}"


_distributions = functools.cache(importlib.metadata.packages_distributions)


def _content(value: Any) -> bytes:
    if isinstance(value, list | tuple | set | frozenset | dict):
        return f"{type(value).__name__} {len(value)}".encode()
    if not _children(value):
        try:
            return pickle.dumps(value, protocol=4)
        except Exception:
            pass  # a lock or an open file has no content that could change a price
    return type(value).__name__.encode()
