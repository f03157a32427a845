"""The outline of a study file. The parameters inside its tables are checked in `parameters`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from pricing import InputError
from pricing._for_sweep import suggest
from sweep._study.parameters.declared import PARAMETERS

Whole = Annotated[int, BeforeValidator(lambda x: int(x) if isinstance(x, float) and x.is_integer() else x)]
Words = Annotated[list[str], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]
T = TypeVar("T", bound=BaseModel)
TABLES = ("base", "grid", "sample", "search", "cases", "book", "reference", "timing")
TOP_KEYS = ("methods", "greeks", "name", "seed", "timeout", "strict")


class TomlTable(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


def key_of(default: Any, meaning: str, **limits: Any) -> Any:
    """A key with its default, or ``...`` if it is required. The manual lists those declared so."""
    return Field(default, description=meaning, **limits)


class Interval(TomlTable):
    start: float = key_of(..., "The first value.")
    stop: float = key_of(..., "The last value.")
    log: bool = key_of(False, "Space the values geometrically.")


class Range(Interval):
    num: Whole | None = key_of(None, "How many values.", ge=1)
    step: float | None = key_of(None, "Instead of `num`: the distance between them.")


class Side(Interval):
    """A range of ``[sample]`` or ``[search]``."""

    each: bool = key_of(False, "Draw each asset or pair on its own.")


class ReferenceTable(TomlTable):
    engine: str = key_of("conditional", "Or `plain`, or `none` for a study of times alone.")
    tolerance: float | None = key_of(None, "The standard error to reach, in price units; by default 1e-4.")
    rel_tolerance: float | None = key_of(
        None, "The same as a share of the price. The first met stops a cell."
    )
    max_paths: Whole | None = key_of(None, "Where a cell stops as `imprecise`; by default 1e7.")
    paths: Whole | None = key_of(None, "Instead of a tolerance: the exact number of paths.")


class Timing(TomlTable):
    repeats: Whole = key_of(
        0, "Store `latency`, the median of so many timings of an option.", ge=0, le=100_000
    )


class TableFile(TomlTable):
    """Any table may be given so, in place of its path alone."""

    file: Any = key_of(..., "A CSV, Excel or Parquet file, or in Python a DataFrame.")
    columns: dict[str, Any] = key_of({}, 'Headings by column, as in `{ time = "Term", ignore = ["Note"] }`.')


class History(TableFile):
    file: Any = key_of(..., "The table of prices by date, a list of tables, or tables by asset.")
    window: Whole = key_of(252, "How many returns to use, up to the valuation date.", ge=3)
    periods_per_year: float | None = key_of(None, "By default, told from the dates.", gt=0)


class BookTable(TomlTable):
    # A store's study has the trades as an attachment.
    trades: Any = key_of(None, "A CSV, Excel or Parquet file, or in Python a DataFrame.")
    quotes: Words = key_of([], "Columns of prices; each becomes a pricer of that name.")
    columns: dict[str, Any] = key_of({}, 'Headings by column, as in `{ trade = "Nr", ignore = ["Desk"] }`.')
    labels: Words = key_of([], "Columns to keep as text, to group and select the results by.")
    quote_basis: Literal["unit", "total"] = key_of(
        "unit", "`total` if quotes and their Greeks are signed values of the whole position."
    )
    skip_invalid: bool = key_of(False, "Price the valid trades even if others are not.")
    day_first: bool | None = key_of(None, "Whether `03/04/2027` is in April, if no date in the table tells.")


class StudyFile(TomlTable):
    name: str | None = key_of(None, "The study's name; by default the file's.")
    seed: Whole = key_of(0, "For the reference, `mc`, random correlations and `[sample]`.", ge=0)
    methods: Any = key_of(
        ..., 'Names, tables of `name`, `label` and settings, your own functions, or `"all"`.'
    )
    greeks: list[str] = key_of([], "Any of `delta`, `gamma`, `vega`, `cega`, `theta` and `rho`.")
    timeout: float | None = key_of(
        None,
        "Seconds for one method on one market, Greeks and repeats included, compiling not.",
        gt=0,
        le=1e6,
    )
    strict: bool = key_of(
        False, "Refuse a filled column of a table unless it is read, a label, or named in `ignore`."
    )
    base: dict[str, Any] = {}
    grid: dict[str, Any] = {}
    sample: dict[str, Any] | None = None
    search: dict[str, Any] | None = None
    cases: list[dict[str, Any]] = []
    matrices: dict[str, Any] = {}
    book: BookTable | None = None
    attachments: dict[str, str] = {}  # the checksum of each, in a store's study
    reference: ReferenceTable = ReferenceTable()
    timing: Timing = Timing()


def parse(table: type[T], content: Mapping[str, Any], within: str = "") -> T:
    """Check a table, and turn pydantic's list of faults into one message."""
    if table is StudyFile:
        _refuse_slipped(content)
    try:
        return table.model_validate(content)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the spelling is the news.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    *path, last = fault["loc"]
    key = ".".join(map(str, ([within] if within else []) + [*path, last]))
    if fault["type"] == "missing":
        raise InputError(key, "is missing")
    if fault["type"] != "extra_forbidden":
        wanted = "Input should be a table" if fault["type"] in ("dict_type", "model_type") else fault["msg"]
        raise InputError(key, f"{wanted.removeprefix('Input ')}, not {fault['input']!r}")
    if table is StudyFile and last in PARAMETERS:
        raise InputError(key, "is a parameter: move it under [base] or [grid]")
    owner: Any = table
    for step in path:
        annotation = owner.model_fields[step].annotation
        owner = (get_args(annotation) or (annotation,))[0]
    raise InputError(key, f"is not a known key; {suggest(last, owner.model_fields)}")


def _refuse_slipped(content: Mapping[str, Any]) -> None:
    """In TOML, a line below a [table] belongs to that table."""
    for name, tables in content.items():
        for table in tables if name == "cases" and isinstance(tables, list) else [tables]:
            for key in TOP_KEYS if isinstance(table, Mapping) and name in TABLES else ():
                if key in table and (name, key) != ("cases", "name"):
                    reason = (
                        f"has slipped below [{name}]: it belongs at the top of the file, before any [table]"
                    )
                    raise InputError(f"{name}.{key}", reason)
