"""``sweep methods``."""

import textwrap
from typing import Annotated

import typer

from sweep._errors import StudyError


def methods(
    name: Annotated[
        str | None, typer.Argument(help="Show only this method, with its full citations.")
    ] = None,
) -> None:
    """List the methods: what each is, where it applies, its source and its settings."""
    from pricing import METHODS
    from sweep._engine.pricers.quantlib import ENGINES
    from sweep._engine.pricers.resolve import plugins

    if name is not None:
        return _describe(name, in_full=True)
    for method in METHODS:
        _describe(method, in_full=False)
        print()
    for plugin, point in plugins().items():
        print(f"{plugin}: installed as a plug-in, from {point.value}\n")
    _print(f"With the extra `quantlib`: {', '.join(f'quantlib:{engine}' for engine in ENGINES)}", "")
    print("Your own: module:function")


def _describe(name: str, in_full: bool) -> None:
    from pricing import InputError
    from pricing._for_sweep import facts_of, lookup

    try:
        method = lookup(name)
    except InputError as error:
        raise StudyError(error.reason) from None
    _print(f"{method.name}: {method.summary}", "")
    for heading, text in facts_of(method, in_full):
        _print(f"{heading}: {text}", "    ")


def _print(text: str, indent: str) -> None:
    print(textwrap.fill(text, 80, initial_indent=indent, subsequent_indent=indent + "    "))
