"""`sweep refine`."""

from typing import Annotated

import typer

from sweep._commands._query_options import Store, Unit, Where, names
from sweep._commands.run import Cluster, Jobs, Scheduler, Workers, interruptible


def refine(
    path: Store,
    by: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Group as in `sweep summary`. Repeatable.")
    ] = None,
    where: Where = None,
    quantity: Annotated[str, typer.Option(metavar="NAME", help="price, or a Greek in the store.")] = "price",
    unit: Unit = None,
    pricer: Annotated[
        str | None, typer.Option(metavar="NAME", help="Instead, decide `sweep check` of this pricer.")
    ] = None,
    tolerance: Annotated[float | None, typer.Option(metavar="ERROR", help="That of the check.")] = None,
    max_paths: Annotated[
        int | None, typer.Option(metavar="N", help="The most paths for one scenario.")
    ] = None,
    core_hours: Annotated[
        float | None,
        typer.Option(
            metavar="HOURS",
            help="Estimated CPU time to spend at most; by default 10 times that of the stored reference, "
            "and at least a minute. 0 only shows the cost of the next round.",
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    jobs: Jobs = None,
) -> None:
    """Compute more paths of the reference where its noise leaves a figure or a rank open, into the store."""
    grouping, chosen = names(*by) if by else None, unit.value if unit else None
    with interruptible("the same command"):
        from store._for_sweep import ranked
        from sweep._engine.refinement.into_store import refine as refine_store
        from sweep._present.tables.output import show
        from sweep._present.tables.overview import overview

        dataset = refine_store(
            path,
            grouping,
            where=where,
            quantity=quantity,
            unit=chosen,
            pricer=pricer,
            tolerance=tolerance,
            max_paths=max_paths,
            core_hours=core_hours,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
            jobs=jobs,
        )
    if pricer is None:
        frame = ranked(dataset, grouping, where=where, quantity=quantity, unit=chosen)
        show([frame], "table", overview, [], dataset.attrs)
