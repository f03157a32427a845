"""The names of the built-in methods. Each is the ``METHOD`` of its module in `pricing._methods`."""

import functools
import importlib

from pricing._method import Method
from pricing._types import InputError, suggest

METHODS = (
    "sob",
    "sob_weighted",
    "li",
    "hybmm_li",
    "hybmm_icub",
    "cub",
    "icub",
    "clb",
    "cintb",
    "sln",
    "slesn",
    "slsn",
    "ext_kirk",
    "ebs",
    "ecf",
    "caldana_lower",
    "caldana_ag",
    "levy",
    "gentle",
    "ju",
    "reciprocal_gamma",
    "johnson",
    "beisser",
    "carmona_durrleman",
    "bachelier",
    "choi",
    "mc",
)


@functools.cache
def lookup(name: str) -> Method:
    """The built-in method of that name."""
    if name not in METHODS:
        raise InputError("method", f"{name!r} is unknown; {suggest(name, METHODS)}")
    return importlib.import_module(f"pricing._methods.{name}").METHOD
