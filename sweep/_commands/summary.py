"""`sweep summary`."""

import functools
from enum import StrEnum
from typing import Annotated, Any

import typer

from sweep._commands._query_options import Form, Format, Quantity, Relative, Store, Unit, Where, names


class Query(StrEnum):
    ranking = "ranking"
    errors = "errors"
    worst = "worst"
    best = "best"
    cheapest = "cheapest"
    frontier = "frontier"
    scaling = "scaling"
    violations = "violations"


# The options that each query takes, beside --where.
ERRORS = ("quantity", "relative", "unit")
TAKES = dict.fromkeys(Query, ("by", *ERRORS)) | {
    Query.worst: ("count", *ERRORS),
    Query.cheapest: ("tolerance", "by", *ERRORS),
    Query.scaling: (),
    Query.violations: ("by",),
}


def summary(
    path: Store,
    query: Annotated[
        Query | None,
        typer.Option(metavar="NAME", help=f"What to ask: {', '.join(Query)}. The default is ranking."),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Group by a parameter that varies, or a feature such as hedge. Repeatable."
        ),
    ] = None,
    where: Where = None,
    quantity: Quantity = "price",
    relative: Relative = False,
    unit: Unit = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="ERROR", help="Find the cheapest method that stays within this.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", help="Cells per method for --query worst; 3 by default.")
    ] = None,
    form: Form = Format.table,
) -> None:
    """Rank the methods by their error, or ask another question of a store."""
    import store
    from store._for_sweep import ranked
    from sweep._present.tables import answers, ranking
    from sweep._present.tables.output import show
    from sweep._present.tables.overview import overview, search_findings
    from sweep._study.stored.reopen import open as open_store

    query = query or (Query.ranking if tolerance is None else Query.cheapest)
    options = {
        "by": names(*by) if by else None,
        "quantity": None if quantity == "price" else quantity,
        "relative": relative or None,
        "unit": unit and unit.value,
        "tolerance": tolerance,
        "count": count,
    }
    given = {name: value for name, value in options.items() if value is not None}
    if unused := [name for name in given if name not in TAKES[query]]:
        raise store.StoreError(f"--{unused[0]} does not apply to --query {query}")
    if query == Query.cheapest and tolerance is None:
        raise store.StoreError("--query cheapest needs --tolerance, the largest error that you accept")
    routes: dict[Query, tuple[Any, Any]] = {
        Query.ranking: (store.summary if form in (Format.csv, Format.json) else ranked, overview),
        Query.errors: (store.summary, ranking.errors),
        Query.worst: (store.worst, answers.worst),
        Query.best: (store.best, answers.best),
        Query.cheapest: (store.cheapest, functools.partial(answers.cheapest, tolerance=tolerance or 0)),
        Query.frontier: (store.frontier, answers.frontier),
        Query.scaling: (store.scaling, answers.scaling),
        Query.violations: (store.violations, answers.violations),
    }
    ask, view = routes[query]
    dataset = open_store(path)
    if by and "asset_name" in dataset.coords and form not in (Format.csv, Format.json):
        given["by"] = ["asset_name" if name == "asset" else name for name in names(*by)]
    each = [{"quantity": name} for name in names(quantity)] if "quantity" in given else [{}]
    lead = search_findings(dataset, where) if query == Query.ranking and not by else []
    show([ask(dataset, where=where, **given | own) for own in each], form, view, lead, dataset.attrs)
