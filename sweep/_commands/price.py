"""``sweep price``."""

from typing import Annotated, Any

import typer

from sweep._commands._query_options import Form, Format
from sweep._commands.run import StudyArgument


def price(
    study: StudyArgument,
    method: Annotated[
        list[str] | None,
        typer.Option(
            "--method", "-m", metavar="NAME", help="In place of the study's; repeat it for several."
        ),
    ] = None,
    greeks: Annotated[
        bool, typer.Option(help="Give the Greeks that the study names; if none, all of the first method.")
    ] = True,
    reference: Annotated[bool, typer.Option(help="Give the reference, if the study has one.")] = True,
    form: Form = Format.table,
) -> None:
    """Print the prices and Greeks of a few contracts or a book, with no store and no cluster."""
    from pricing._for_sweep import GREEKS
    from sweep._engine.direct import price_here
    from sweep._engine.pricers.resolve import resolve
    from sweep._present.tables.output import show
    from sweep._present.tables.prices import frame_of, prices
    from sweep._study.study_file.load import load

    def amend(content: dict[str, Any]) -> dict[str, Any]:
        stated = content.get("methods", ["auto"])
        tables = [each for each in stated if isinstance(each, dict)] if isinstance(stated, list) else []
        labelled = {each.get("label", each.get("name")): each for each in tables}
        content = content | {"methods": [labelled.get(name, name) for name in method] if method else stated}
        return (
            content
            | ({} if greeks else {"greeks": []})
            | ({} if reference else {"reference": {"engine": "none"}})
        )

    loaded = load(study, amend)
    pricers = resolve(loaded)
    wanted = [loaded.greeks] * len(pricers)
    if greeks and not loaded.greeks:
        wanted[0] = GREEKS
    book = loaded.book
    quantities = dict(zip(book.names, book["quantity"].tolist(), strict=True)) if book else None
    frame = frame_of(*price_here(loaded, pricers, wanted), quantities)
    show([frame], form, prices, store_attrs={"methods": {each.label: each.summary for each in pricers}})
