"""The outline of a study file. The parameters inside its tables are checked in `parameters`."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from pricing import InputError
from pricing._for_sweep import suggest
from sweep._study.parameters.declared import PARAMETERS

Whole = Annotated[int, BeforeValidator(lambda x: int(x) if isinstance(x, float) and x.is_integer() else x)]
T = TypeVar("T", bound=BaseModel)
TABLES = ("base", "grid", "sample", "search", "cases", "book", "reference", "timing")
TOP_KEYS = ("methods", "greeks", "name", "seed", "timeout")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Interval(Table):
    start: float
    stop: float
    log: bool = False


class Range(Interval):
    num: Whole | None = Field(default=None, ge=1)
    step: float | None = None


class Side(Interval):
    """A range of ``[sample]`` or ``[search]``."""

    each: bool = False


class Reference(Table):
    engine: str = "conditional"
    tolerance: float | None = None
    rel_tolerance: float | None = None
    max_paths: Whole | None = None
    paths: Whole | None = None


class Timing(Table):
    repeats: Whole = Field(default=0, ge=0, le=100_000)


class History(Table):
    file: Any
    window: Whole = Field(default=252, ge=3)
    periods_per_year: float | None = Field(default=None, gt=0)


class BookTable(Table):
    trades: Any = None  # a store's study has them as an attachment
    quotes: Annotated[list[str], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)] = []
    columns: dict[str, Any] = {}
    skip_invalid: bool = False
    day_first: bool | None = None


class StudyFile(Table):
    name: str | None = None
    seed: Whole = Field(default=0, ge=0)
    methods: Any
    greeks: list[str] = []
    timeout: float | None = Field(default=None, gt=0, le=1e6)
    base: dict[str, Any] = {}
    grid: dict[str, Any] = {}
    sample: dict[str, Any] | None = None
    search: dict[str, Any] | None = None
    cases: list[dict[str, Any]] = []
    matrices: dict[str, Any] = {}
    book: BookTable | None = None
    attachments: dict[str, str] = {}  # the checksum of each, in a store's study
    reference: Reference = Reference()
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
