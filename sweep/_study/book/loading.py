"""A book within its study: what may stand beside it, and where it comes from."""

import contextlib
import gc
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pricing import InputError
from sweep._study.book.book import ATTACHMENT, Book
from sweep._study.book.reading import read_book
from sweep._study.book.stress import unstressed
from sweep._study.parameters.consistency import check_study, unit_warnings_of
from sweep._study.parameters.declared import GENERATOR, MATRICES, element
from sweep._study.scenarios.axes import Axis, grid_axis
from sweep._study.study import Study
from sweep._study.study_file.fixed_parameters import checked, under
from sweep._study.study_file.schema import BookTable, StudyFile
from sweep._study.study_file.surroundings import Surroundings
from sweep._tables.notes import taking_notes, warn

OF_CONTRACT = ("weights", "legs", "moneyness", "fixing_times", "n_fixings", "fixing_step", *GENERATOR)
BY_POSITION = ("volatility_spread", "correlation_shape", "cross_correlation", "draw")
ONE_VALUE = ("strip", "strike", "kind", "maturity", "valuation_date", "day_count")


def book_of(
    file: StudyFile,
    stated: BookTable,
    greeks: Sequence[str],
    around: Surroundings,
    attachments: Mapping[str, bytes],
) -> tuple[Book, dict[str, Any], dict[str, bytes]]:
    """The book, from its tables or a store's `attachments`; what its trades share; and its attachment."""
    _refuse_misfits(file)
    with under("grid"):
        axes = [grid_axis(key, given) for key, given in file.grid.items()]
    if stated.trades is not None:
        with _without_garbage_collection():
            book, shared = read_book(stated, file.base, greeks, around, _mildest(axes))
        content = book.pack()
    elif ATTACHMENT in attachments:
        with under("base"):
            shared = checked(file.base)
        book = Book.unpack(content := attachments[ATTACHMENT])
    else:
        raise InputError("book.trades", 'is missing: name the trade table, as in trades = "trades.csv"')
    for axis in axes:
        if axis.name in book.market:
            raise _no_axis(axis.name)
    for table in ("sample", "search"):
        if varied := book.market.keys() & set(getattr(file, table) or ()):
            raise _no_axis(min(varied), table)
    if stated.quotes:
        unstressed(axes, shared)
    return book, shared, {ATTACHMENT: content}


def check_book(study: Study) -> None:
    """Check the study on one of its trades, and warn of unlikely units in any of them."""
    assert study.book is not None
    with taking_notes():
        check_study(study)
    numbers = {key: values for key, values in study.varied.items() if values.dtype.kind == "f"}
    whole = study.given({}) | study.book.market | numbers | {"maturity": study.book["maturity"]}
    for message in unit_warnings_of(whole):
        warn(message)


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Reading makes millions of objects and no cycles, which the collector would search again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _refuse_misfits(file: StudyFile) -> None:
    if file.cases:
        raise InputError("cases", "cannot be used with a book: stress it with [grid]")
    if file.search is not None and not file.methods:
        raise InputError(
            "methods", "is empty, and quoted prices cannot be searched: name the method behind them"
        )
    for table in ("base", "grid", "sample", "search"):
        for key in getattr(file, table) or ():
            if key in OF_CONTRACT:
                reason = "cannot be used with a book, whose trade table gives each contract"
            elif key in BY_POSITION or element(key)[1]:
                reason = "goes by an asset's position, which differs from trade to trade in a book"
            elif table != "base" and key in ONE_VALUE:
                reason = "cannot be an axis beside a book: stress the market, as with volatility_scale"
            else:
                continue
            raise InputError(f"{table}.{key}", reason)


def _mildest(axes: Sequence[Axis]) -> dict[str, Any]:
    """Where on the grid to check the trades. One that only a stress makes invalid is no mistake."""
    point = {}
    for axis in (axis for axis in axes if axis.name not in ("volatility_scale", "correlation_shift")):
        if axis.name in MATRICES and axis.structural:
            raise _no_axis(axis.name)
        labels = axis.labels.tolist()
        point[axis.name] = max(labels) if axis.name in ("shift", "correlation_repair") else labels[0]
        if axis.name in MATRICES:
            point[axis.name] = min(labels, key=abs)
    return point


def _no_axis(key: str, table: str = "grid") -> InputError:
    mend = "stress it with volatility_scale or correlation_shift, or run a study for each market"
    return InputError(f"{table}.{key}", f"cannot replace a book's values per asset: {mend}")
