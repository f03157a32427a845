"""Every public name, with its signature and docstring."""

import dataclasses
import enum
import inspect
import textwrap
from typing import Any

import pricing
import store
import sweep
from docs.generate.markdown import anchor, code, entries, sections, table
from pricing._models.registry import MODELS


def python_api() -> str:
    blocks = []
    for package in (pricing, sweep, store):
        named = {name: getattr(package, name) for name in package.__all__}
        order = sorted(named, key=lambda name: (_rank(named[name]), name))
        titles = {name: _title(f"{package.__name__}.{name}", named[name]) for name in order}
        links = ", ".join(f"[`{name}`](#{anchor(title)})" for name, title in titles.items())
        blocks += [f"## `{package.__name__}`", links]
        for name in order:
            blocks += [f"### {titles[name]}", *_describe(name, named[name])]
    return "\n\n".join(filter(None, blocks))


def _title(name: str, thing: Any) -> str:
    return f"class `{name}`" if isinstance(thing, type) else f"`{name}`"


def _rank(thing: Any) -> int:
    """Functions, then other things, then models, then errors."""
    if inspect.isfunction(thing):
        return 0
    if isinstance(thing, type) and issubclass(thing, Exception):
        return 3
    return 2 if thing in MODELS.values() else 1


def _describe(name: str, thing: Any) -> list[str]:
    if not callable(thing):
        return [f"{code(*thing)}."]
    parts = sections(thing)
    blocks = [parts.pop("")]
    if isinstance(thing, enum.EnumType):
        return [*blocks, ", ".join(f"`{member.name}` ({member.value})" for member in thing) + "."]
    if inspect.isfunction(thing) or (dataclasses.is_dataclass(thing) and "Attributes" not in parts):
        blocks.insert(0, _signature(name, thing))
    for title, body in parts.items():
        if title == "Examples":
            blocks += [
                f"```pycon\n{part}\n```" if part.startswith(">>>") else part for part in body.split("\n\n")
            ]
        elif title in ("Parameters", "Attributes"):
            blocks += _arguments(title, entries(body), thing)
        elif title in ("Returns", "Raises", "Warns"):
            blocks += [
                f"**{title}** {code(*kind.split(', '))}. {text}" for kind, text in entries(body).items()
            ]
        else:
            blocks.append(f"**{title}.** {body}")
    return blocks


def _signature(name: str, thing: Any) -> str:
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(thing).parameters.values()]
    text = textwrap.fill(f"{name}{inspect.Signature(bare)}", 100, subsequent_indent="    ")
    return f"```py\n{text}\n```"


def _arguments(title: str, described: dict[str, str], thing: Any) -> list[str]:
    blocks = []
    if thing in MODELS.values() and thing is not pricing.GBM:
        common = entries(sections(pricing.GBM)["Parameters"])
        described = {names: text for names, text in described.items() if common.get(names) != text}
        blocks.append("The arguments that it shares with [`GBM`](#class-pricinggbm) are described there.")
    if described:
        rows = ([code(*names.split(", ")), text] for names, text in described.items())
        blocks.append(table([title.lower().removesuffix("s"), "meaning"], rows))
    return blocks
