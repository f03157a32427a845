"""A study's blocks, which follow the volume of its results, and the estimated cost of each of its markets.

Nothing here is timed, so a plan repeats.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing._for_sweep import PER_ASSET, Array, Size
from store._for_sweep import COLUMN_DIMS, Blocks, Layout, Span
from sweep._engine.planning.cost import BATCH_SECONDS, method_seconds, reference_seconds
from sweep._engine.pricers.pricer import Pricer
from sweep._errors import StudyError
from sweep._study import limits
from sweep._study.scenarios.facts import facts_of
from sweep._study.scenarios.markets import count_priced_assets
from sweep._study.study import Study, count_assets, count_fixings

MAX_PRICES = 2**20  # in one block
MAX_VALUES = 2**22  # in one chunk of a Greek that has a value per asset
FEWEST_COLUMNS = 1024  # of a block, if the study has as many
MARKET_SECONDS = 20.0  # more columns than that go to several blocks, to keep a market within this time
OTHER_FILES = 12  # the root, its copy, the lock, the inputs and the like


@dataclass(frozen=True, eq=False)
class Plan:
    study: Study
    layout: Layout
    sizes: list[Size]
    seconds: Array  # by size: of one market, for the columns of one block
    size_of: NDArray[np.intp]  # along the market axes, with length 1 where the size does not change
    overhead: float  # seconds that each market bears of the fixed cost of its batch

    @property
    def blocks(self) -> Blocks:
        return self.layout.blocks

    @property
    def files(self) -> int:
        """How many the finished store has, at most."""
        counts = dict(zip(self.blocks.dims, self.blocks.counts, strict=True))
        chunks = (
            math.prod(counts.get(dim, 1) for dim in each.dims) for each in self.layout.variables().values()
        )
        return (
            sum(1 + count for count in chunks)
            + len(self.blocks)
            + 2 * len(self.study.coordinates)
            + (2 if any(self.layout.greeks.values()) else 0)  # the names of the assets
            + OTHER_FILES
        )

    @functools.cached_property
    def block_seconds(self) -> Array:
        """The estimate for every block, by number."""
        total, blocks = self.seconds[self.size_of] + self.overhead, self.blocks
        markets = [
            each
            for each in zip(blocks.dims, blocks.shape, blocks.size, strict=True)
            if each[0] not in COLUMN_DIMS
        ]
        for axis, (_, length, size) in enumerate(markets):
            starts = np.arange(0, length, size)
            if total.shape[axis] > 1:
                total = np.add.reduceat(total, starts, axis)
            else:
                total = total * np.diff(starts, append=length).reshape(-1, *[1] * (total.ndim - axis - 1))
        columns = tuple(axis for axis, dim in enumerate(blocks.dims) if dim in COLUMN_DIMS)
        return np.broadcast_to(np.expand_dims(total, columns), blocks.counts).ravel()

    def span_seconds(self, span: Span) -> float:
        if span[:3] == self.blocks.whole(span.block)[:3]:
            return float(self.block_seconds[span.block])
        elapsed = _elapsed(self, span.block)
        return float(elapsed[span.stop] - elapsed[span.start])

    def head(self, span: Span, seconds: float) -> Span:
        """The longest start of a span that takes no more than `seconds`; it may be empty."""
        if self.span_seconds(span) <= seconds:
            return span
        elapsed = _elapsed(self, span.block)
        stop = int(np.searchsorted(elapsed, elapsed[span.start] + seconds, "right")) - 1
        return span.between(span.start, min(max(stop, span.start), span.stop))


@functools.lru_cache(maxsize=8)
def _elapsed(planned: Plan, number: int) -> Array:
    """The estimated time at which each market of a block starts, and at which the last ends."""
    region, lengths = planned.blocks.region(number), planned.blocks.lengths(number)[0]
    along = zip(lengths, planned.size_of.shape, strict=True)
    index: Any = (*(region[dim] if length > 1 else slice(None) for dim, length in along), ...)
    sizes = planned.size_of[index]
    seconds = np.broadcast_to(planned.seconds[sizes] + planned.overhead, tuple(lengths.values()))
    return np.concatenate([[0.0], np.cumsum(seconds)])


def plan(study: Study, pricers: Sequence[Pricer], blocks: Blocks | None = None) -> Plan:
    """The plan of a study; `blocks` is that of its store, if it has one already."""
    sizes, size_of = _sizes(study)
    n_assets = max(size.n_assets for size in sizes)

    def costs(n_columns: int) -> Array:
        methods = [method_seconds(study, pricers, n_columns, size) for size in sizes]
        return np.add(methods, [reference_seconds(study, n_columns, size) for size in sizes])

    if blocks is None:
        per_asset = n_assets if set(study.greeks) & set(PER_ASSET) else 1
        room = min(MAX_PRICES, MAX_VALUES // per_asset) // len(pricers)
        columns = {axis.name: len(axis) for axis in study.column_axes}
        n_columns = min(room, math.prod(columns.values()))
        while n_columns > FEWEST_COLUMNS and costs(n_columns).max() > MARKET_SECONDS:
            n_columns = max(n_columns // 2, FEWEST_COLUMNS)
        size = _split(columns, n_columns)
        size |= _split({axis.name: len(axis) for axis in study.market_axes}, room / math.prod(size.values()))
        dims = tuple(axis.name for axis in study.axes)
        blocks = Blocks(dims, tuple(map(len, study.axes)), tuple(size[dim] for dim in dims))
    if len(blocks) > limits.BLOCKS:
        raise StudyError(f"grid: {len(blocks):,} blocks are more than the limit of {limits.BLOCKS:,}")
    layout = Layout(
        blocks,
        tuple(pricer.label for pricer in pricers),
        {greek: greek in PER_ASSET for greek in study.greeks},
        n_assets,
        latency=study.repeats > 0,
        facts=facts_of(study),
    )
    alike = math.prod(len(axis) for axis in study.market_axes if not axis.structural)
    if study.book:  # a step of the work takes a few hundred trades, which fall apart by their shapes
        trades = study.book["shape"][:200]
        alike = max(min(alike, len(trades)) // len(np.unique(trades)), 1)
    overhead = BATCH_SECONDS * (1 + len(pricers)) / alike
    return Plan(study, layout, sizes, costs(math.prod(blocks.lengths(0)[1].values())), size_of, overhead)


def _sizes(study: Study) -> tuple[list[Size], NDArray[np.intp]]:
    """The distinct sizes of a study's markets, and which each has. Sampled sizes count at their largest."""
    varied, shape = set(study.varied), [len(axis) if axis.structural else 1 for axis in study.market_axes]
    of_trades, which = None, np.zeros(1, dtype=np.intp)
    if study.book:  # its trades are the first axis
        pairs = np.stack([study.book["n_assets"], np.maximum(study.book["n_terms"], 1)], axis=1)
        of_trades, which = np.unique(pairs, axis=0, return_inverse=True)
        shape[0] = len(study.book)
    found: dict[Size, int] = {}
    by_stratum, maturities = [], study.varied.get("maturity")
    if maturities is not None and maturities.dtype.kind not in "if":
        maturities = None  # dates, of which each stratum has one
    for values in map(study.largest, study.strata()):
        n_assets = count_assets(values)
        if of_trades is None:
            priced = count_priced_assets(values, maturities)
            counts = [(priced, n_assets * count_fixings(values))]
        else:
            counts = of_trades.tolist()
        by_stratum.append(
            [found.setdefault(Size.of(n, terms, values, varied), len(found)) for n, terms in counts]
        )
    return list(found), np.transpose(by_stratum)[which.ravel()].reshape(shape)


def _split(lengths: dict[str, int], room: float) -> dict[str, int]:
    """Even block lengths whose product is at most `room`, filling the last dimension first."""
    size = {}
    for dim, length in reversed(lengths.items()):
        pieces = math.ceil(length / max(min(int(room), length), 1))
        size[dim] = math.ceil(length / pieces)
        room /= size[dim]
    return size
