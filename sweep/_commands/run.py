"""``sweep run``."""

import atexit
import contextlib
import gc
import logging
import signal
import sys
from collections.abc import Iterator
from typing import Annotated

import typer

StudyArgument = Annotated[str, typer.Argument(help="A study file, a ready-made study's name, or a store.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes; one per core by default.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead.")]
Cluster = Annotated[
    str | None, typer.Option(metavar="SYSTEM", help="Submit workers to slurm, pbs, sge or lsf instead.")
]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Jobs to keep in that queue; 1 by default.")]


def run(
    study: StudyArgument,
    out: Annotated[
        str,
        typer.Option("--out", "-o", metavar="PATH", help="The store: a path or URL that all workers see."),
    ],
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    jobs: Jobs = None,
    reuse: Annotated[
        str | None, typer.Option(metavar="OLD", help="Copy what is still valid from this store.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the store at --out.")] = False,
    update: Annotated[
        bool, typer.Option("--update", help="Change the store at --out to this study, keeping what holds.")
    ] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Compute failed and timed-out cells again.")
    ] = False,
) -> None:
    """Compute what a store lacks of a study, and print its summary."""
    with interruptible("the same command without --overwrite" if overwrite else "the same command"):
        from sweep._engine.run import run as run_study
        from sweep._present.tables.overview import print_summary

        dataset = run_study(
            study,
            out,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
            jobs=jobs,
            reuse=reuse,
            overwrite=overwrite,
            update=update,
            retry_failed=retry_failed,
        )
    print_summary(dataset)


@contextlib.contextmanager
def interruptible(again: str) -> Iterator[None]:
    """Around a long computation, which the command `again` resumes."""
    # Searching the libraries' objects for garbage, on the way in and out, would be a quarter of a small run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    before = signal.signal(signal.SIGTERM, _interrupt)
    try:
        _silence_dask()
        yield
    except KeyboardInterrupt:
        print(f"\nInterrupted. What was finished is kept: run {again} to resume.", file=sys.stderr)
        raise typer.Exit(130) from None
    finally:
        signal.signal(signal.SIGTERM, before)


def _interrupt(*_: object) -> None:
    """Leave as after Ctrl-C, which waits while a cluster is starting, and then ends its workers."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    signal.raise_signal(signal.SIGINT)


def _silence_dask() -> None:
    """Every loss that matters comes back as an error of ours; Dask's own account of it is a traceback."""
    import dask

    names = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
    dask.config.set({"distributed.logging": dict.fromkeys(names, "critical")})  # applied on its import
    for name in names:
        logging.getLogger(name).handlers = [logging.NullHandler()]
