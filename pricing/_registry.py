"""The names of the built-in methods. Each is the ``METHOD`` of its module in `pricing._methods`."""

import functools
import importlib
import re
from collections.abc import Iterable

from pricing._method import Method
from pricing._sources import citations
from pricing._types import InputError, suggest

FAMILIES = {
    "sob": "boundary",
    "sob_weighted": "boundary",
    "li": "boundary",
    "hybmm_li": "boundary",
    "hybmm_icub": "conditioning",
    "cub": "conditioning",
    "icub": "conditioning",
    "clb": "conditioning",
    "cintb": "conditioning",
    "sln": "moments",
    "slesn": "moments",
    "slsn": "moments",
    "ext_kirk": "boundary",
    "ebs": "boundary",
    "ecf": "fourier",
    "caldana_lower": "fourier",
    "caldana_ag": "fourier",
    "hurd_zhou": "fourier",
    "levy": "moments",
    "gentle": "moments",
    "ju": "moments",
    "reciprocal_gamma": "moments",
    "johnson": "moments",
    "beisser": "conditioning",
    "carmona_durrleman": "boundary",
    "bachelier": "moments",
    "choi": "conditioning",
    "cmm": "conditioning",
    "auto": "conditioning",
    "lo": "boundary",
    "alos_leon": "boundary",
    "le_floch": "boundary",
    "leg_kirk": "moments",
    "mc": "sampling",
}
"""Each method's folder."""

METHODS = tuple(FAMILIES)

ALIASES = {
    "bjerksund_stensland": "ebs",
    "borovkova": "sln",
    "caldana_fusai": "ecf",
    "deng_li_zhou": "sob_weighted",
    "extended_kirk": "ext_kirk",
    "kirk": "ext_kirk",
    "li_deng_zhou": "li",
    "margrabe": "hybmm_icub",
    "milevsky_posner": "reciprocal_gamma",
    "modified_kirk": "alos_leon",
    "monte_carlo": "mc",
    "operator_splitting": "lo",
    "shifted_lognormal": "sln",
    "turnbull_wakeman": "levy",
}
"""Other names that run a method: it gives that formula's price wherever the formula is defined."""

RELATED = {
    "black": "levy",
    "black76": "levy",
    "black_scholes": "levy",
    "curran": "beisser",
    "moment_matching": "sln",
    "pearson": "hybmm_icub",
    "rogers_shi": "beisser",
    "vorst": "gentle",
}
"""Well-known names that are refused, since no method is quite that one, with the nearest method."""


def canonical(name: str) -> str:
    """The method's own name if `name` is an alias, in any case and with any separators; else `name`."""
    return ALIASES.get(_plain(name), name)


def unknown(name: str, others: Iterable[str] = ()) -> str:
    """Why `name` is refused and what to write instead; `others` are further names that would do."""
    if nearest := RELATED.get(_plain(name)):
        return f"{name!r} is not built in; the nearest method is {nearest!r} ({lookup(nearest).summary})"
    names = [*METHODS, *others]
    mend = suggest(name, [*names, *ALIASES])
    return f"{name!r} is unknown; {mend if mend.endswith('?') else suggest(name, names)}"


def facts_of(method: Method, in_full: bool) -> list[tuple[str, str]]:
    """What a reader may want to know of a method, each with its heading."""
    facts = [
        ("also called", ", ".join(alias for alias, own in ALIASES.items() if own == method.name)),
        ("applies to", method.applies_to),
        ("source", method.source),
        ("cost", method.complexity),
        *((f"{key} = {setting.default!r}", setting.meaning) for key, setting in method.settings.items()),
    ]
    if in_full:
        facts += [("bound", method.bound or ""), ("status `failed`", method.failure)]
        facts += [("reference", citation) for citation in citations(method.source)]
    return [(heading, text) for heading, text in facts if text]


@functools.cache
def lookup(name: str, others: tuple[str, ...] = ()) -> Method:
    """The built-in method of that name or alias. `others` are further names that a refusal may suggest."""
    own = canonical(name)
    if own not in METHODS:
        raise InputError("method", unknown(name, others))
    return importlib.import_module(f"pricing._methods.{FAMILIES[own]}.{own}").METHOD


def _plain(name: str) -> str:
    return re.sub(r"[-\s]+", "_", name.lower())
