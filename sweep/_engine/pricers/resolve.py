"""Turning a study's ``methods`` into pricers that can be sent to workers."""

import functools
import importlib
import importlib.metadata
import inspect
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pricing import METHODS, InputError
from pricing._for_sweep import SMILE, lookup
from sweep._engine.pricers import shipping
from sweep._engine.pricers.adapter import takes_convention
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.pricers.quoted import quoted_pricers
from sweep._errors import StudyError
from sweep._study.study import MethodEntry, Study

ENTRY_POINTS = "basket_sweep.methods"

_BY_CONVENTION = {
    "atm": "; at the at-the-money volatilities",
    "moneyness": "; at the volatilities of the strike's moneyness",
}


def resolve(study: Study) -> tuple[Pricer, ...]:
    """The study's pricers. This imports the user's modules that it names."""
    pricers, run = [], uuid.uuid4().hex
    for entry in study.methods:
        try:
            # A plug-in that has the name of an alias keeps it.
            ours = entry.name in METHODS or (":" not in entry.name and entry.name not in plugins())
            pricers.append(_built_in(entry) if ours else _users(entry, study.folder, run))
        except InputError as error:
            raise StudyError(f"methods: {entry.label}: {error}") from None
    return (*pricers, *quoted_pricers(study))


def plugins() -> dict[str, importlib.metadata.EntryPoint]:
    """The methods that installed packages offer, by name."""
    return {point.name: point for point in importlib.metadata.entry_points(group=ENTRY_POINTS)}


def _built_in(entry: MethodEntry) -> Pricer:
    try:
        method = lookup(entry.name) if entry.name in METHODS else lookup(entry.name, tuple(plugins()))
    except InputError as error:
        raise StudyError(f"methods: {error.reason}") from None
    settings = method.configure(entry.settings)
    summary, bound = method.summary, method.bound
    if "matched" in settings:  # a bound on the matched market's price is none on the true price
        summary, bound = f"{summary}; on the moment-matched lognormal market", None
    if "smile" in settings:
        summary, bound = summary + _BY_CONVENTION[settings["smile"]], None
    return Pricer(entry.label, method.name, settings, str(method.version), summary, bound)


def _users(entry: MethodEntry, folder: Path, run: str) -> Pricer:
    paths = tuple(dict.fromkeys([str(folder), str(Path.cwd())]))
    function = entry.function or _find(entry.name, paths)
    own, convention = dict(entry.settings), None
    try:
        if "smile" in own and takes_convention(function):
            convention = SMILE.check("smile", own.pop("smile"))
        inspect.signature(function).bind("option", "model", **own)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        call = ", ".join(["option", "model", *(f"{key}=..." for key in own)])
        raise StudyError(f"methods: {entry.name} cannot be called with ({call}): {error}") from None
    bound = getattr(function, "bound", None)
    if bound not in (None, "lower", "upper"):
        raise StudyError(f'methods: {entry.name}.bound must be "lower" or "upper", not {bound!r}')
    try:
        code = shipping.pack(function)
    except Exception as error:
        raise StudyError(f"methods: {entry.name} cannot be sent to the workers: {error}") from None
    summary = (inspect.getdoc(getattr(function, "func", function)) or "").partition("\n")[0]
    if convention is not None:
        summary, bound = (summary.rstrip(".") or entry.name) + _BY_CONVENTION[convention], None
    return Pricer(
        entry.label,
        entry.name,
        entry.settings,
        version=str(getattr(function, "version", None) or shipping.fingerprint(function, paths)),
        summary=summary,
        bound=bound,
        code=code,
        batched=bool(getattr(function, "batched", False)),
        paths=(*paths, *shipping.import_roots(function)),
        run=run,
    )


def _find(name: str, paths: tuple[str, ...]) -> Callable[..., Any]:
    module, colon, attribute = name.partition(":")
    if module == "quantlib" and colon:
        from sweep._engine.pricers.quantlib import engine_method  # an optional extra

        return engine_method(attribute)
    added = [path for path in paths if path not in sys.path]
    sys.path[:0] = added
    importlib.invalidate_caches()
    try:
        if not colon:
            return plugins()[name].load()
        found: Any = functools.reduce(getattr, attribute.split("."), importlib.import_module(module))
        return found
    except (Exception, SystemExit) as error:
        raise StudyError(f"methods: {name} cannot be imported: {type(error).__name__}: {error}") from None
    finally:
        for path in added:
            sys.path.remove(path)
