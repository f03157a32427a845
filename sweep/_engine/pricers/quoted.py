"""Prices that a book quotes, as pricers."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from pricing import Status
from pricing._for_sweep import Indices
from sweep._engine.pricers.measure import Outcome
from sweep._engine.pricers.pricer import Pricer
from sweep._study.book.book import ATTACHMENT, DIM
from sweep._study.book.stress import unstressed
from sweep._study.study import Study


def quoted_pricers(study: Study) -> tuple[Pricer, ...]:
    """A pricer for each quote. Its version is the book's checksum, so no other book's cells are reused."""
    if study.book is None or not (quotes := study.resolved["book"]["quotes"]):
        return ()
    if any(axis.name == "sample" for axis in study.axes):  # no drawn market is the one that was quoted
        return ()
    point = unstressed(study.axes[1:], study.resolved["base"])
    return tuple(
        Pricer(
            quote,
            f"quote:{quote}",
            settings=point,
            version=study.resolved["attachments"][ATTACHMENT][:16],
            summary="prices quoted in the trade table",
            quoted={"quoted": True, "rounding": study.book.rounding(quote), "unstressed": point},
        )
        for quote in quotes
    )


def look_up(
    pricer: Pricer, study: Study, index: Mapping[str, Indices], rows: Indices, greeks: Sequence[str]
) -> Outcome:
    """The quotes of some `rows` among points with an `index` on each axis. Their trades are of one shape."""
    assert study.book is not None
    trades, holds = index[DIM][rows], np.ones(len(rows), dtype=bool)
    for axis in study.axes[1:]:
        holds &= axis.labels[index[axis.name][rows]] == pricer.settings[axis.name]
    names = ("price", "error_estimate", *greeks)
    arrays = {name: study.book.quoted(pricer.label, name, trades)[:, None] for name in names}
    status = np.where(
        holds, np.where(np.isnan(arrays["price"][:, 0]), Status.NO_QUOTE, Status.OK), Status.NOT_APPLICABLE
    )
    for values in arrays.values():
        values[status != Status.OK] = np.nan
    reasons: Counter[tuple[int, str]] = Counter(
        {(Status.NO_QUOTE, "the trade table has no quote"): int((status == Status.NO_QUOTE).sum())}
    )
    return Outcome(arrays | {"status": status.astype(np.int8)[:, None]}, +reasons)
