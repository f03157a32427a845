"""The arguments that the commands on a store's results share."""

from enum import StrEnum
from typing import Annotated

import typer


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


Store = Annotated[str, typer.Argument(metavar="STORE", help="The path or URL of a store.")]
Where = Annotated[
    list[str] | None,
    typer.Option(
        metavar="CONDITION",
        help="Keep only such as volatility=0.3, strike=10..30, 'skewness<0' or pricer=sob,ebs. Repeatable.",
    ),
]
Quantity = Annotated[str, typer.Option(metavar="NAME", help="price, or a Greek in the store.")]
Relative = Annotated[bool, typer.Option("--relative", help="Divide errors by the reference.")]
Form = Annotated[Format, typer.Option("--format", metavar="FORMAT", help="table, csv or json.")]
