"""The ``sweep`` command: its subcommands, and the exit code for each kind of error."""

import importlib.metadata
import logging
import os
import sys
from typing import Annotated

import typer

from sweep._commands.check import check
from sweep._commands.diff import diff
from sweep._commands.explain import explain
from sweep._commands.export import export
from sweep._commands.init import init
from sweep._commands.limits import limits
from sweep._commands.methods import methods
from sweep._commands.plan import plan
from sweep._commands.price import price
from sweep._commands.refine import refine
from sweep._commands.report import report
from sweep._commands.run import run
from sweep._commands.show import show
from sweep._commands.status import status
from sweep._commands.summary import summary
from sweep._commands.table import table
from sweep._errors import RunError, StudyError

COMMANDS = (
    init,
    methods,
    plan,
    run,
    refine,
    price,
    status,
    summary,
    table,
    show,
    report,
    check,
    explain,
    limits,
    export,
    diff,
)
NOT_FINISHED, BAD_INPUT, INTERRUPTED = 1, 2, 130
RESUME = "What was finished is kept: run the command again, without --overwrite, to resume."

app = typer.Typer(
    help="Which basket or spread option method should you use, how wrong can it be, and what does it cost?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in COMMANDS:
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"basket-sweep {importlib.metadata.version('basket-sweep')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    log = logging.getLogger("sweep")
    log.handlers = [logging.StreamHandler()]  # in place of that of an earlier call in this process
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        app(prog_name="sweep")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception as error:
        if os.environ.get("SWEEP_TRACEBACK"):
            raise
        sys.exit(_report(error))


def _report(error: Exception) -> int:
    from store import StoreError

    if isinstance(error, StudyError | StoreError):
        message, code = str(error), BAD_INPUT
    elif isinstance(error, RunError):
        message, code = f"{error}. {RESUME}", NOT_FINISHED
    elif isinstance(error, OSError):
        message, code = str(error), NOT_FINISHED
    else:
        message = f"unexpected {type(error).__name__}: {error} (SWEEP_TRACEBACK=1 shows where)"
        code = NOT_FINISHED
    print(f"error: {message}", file=sys.stderr)
    return code
