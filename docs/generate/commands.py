"""Every command, with its help."""

import inspect
from typing import Any

import typer

from docs.generate.markdown import table
from sweep._commands.cli import app


def commands() -> str:
    group: Any = typer.main.get_command(app)
    helps = {name: inspect.cleandoc(command.help) for name, command in group.commands.items()}
    rows = ([f"[`{name}`](#sweep-{name})", text.partition("\n\n")[0]] for name, text in helps.items())
    blocks = [table(["command", "what it does"], rows)]
    for name, command in group.commands.items():
        usage = [_spelt(each) for each in command.params if each.required]
        blocks += [f"## `sweep {name}`", "    " + " ".join(["sweep", name, *usage]), helps[name]]
        blocks.append(
            table(["argument", "meaning"], ([f"`{_spelt(x)}`", _meaning(x)] for x in command.params))
        )
    return "\n\n".join(blocks)


def _spelt(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value
    return parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {value}"


def _meaning(parameter: Any) -> str:
    default = getattr(parameter.default, "value", parameter.default)
    text = parameter.help.replace("<", "&lt;")
    return f"{text} Default: `{default}`." if default else text
