"""``sweep show``."""

import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from sweep._commands.status import StoreArgument
from sweep._errors import StudyError


def show(
    store: StoreArgument,
    where: Annotated[list[str] | None, typer.Option(metavar="AXIS=VALUE", help="Once for each axis.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE.toml", help="Write a study of this scenario.")
    ] = None,
) -> None:
    """Show one scenario with the prices and Greeks of every method side by side, and a strip's parts."""
    import tomli_w

    from sweep._present.tables.output import say
    from sweep._present.tables.scenario import scenario
    from sweep._study.stored.reopen import open as open_store
    from sweep._study.stored.single_scenario import single_scenario

    if out is not None and (out.exists() or not out.parent.is_dir()):
        raise StudyError(
            f"--out: {out} {'is already there' if out.exists() else 'is in no folder that exists'}"
        )
    cell, study = single_scenario(open_store(store), where or [])
    for key, value in study["base"].items():
        if key == "futures":
            value = f"a table of {len(value):,} contracts"
        if key == "smile":
            value = f"a table of {len(value):,} rows"
        print(textwrap.shorten(f"{key} = {value}", 160, placeholder=" ..."))
    print()
    say(scenario(cell))
    if "strip" in study["base"]:
        from sweep._engine.direct import price_parts
        from sweep._present.tables.futures import strip_parts
        from sweep._study.study_file.load import build

        print()
        say(strip_parts(price_parts(build(study))))
    if out is not None:
        out.write_text(tomli_w.dumps(study), encoding="utf-8")
        print(f"Wrote {out}", file=sys.stderr)
