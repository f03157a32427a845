"""Pricing a few stored cells again, before a user's method is trusted to be the one that filled a store.

No digest sees all that a price depends on, such as a data file. A method that now gives other prices gets
another version, by which a run then tells its results from the stored ones.
"""

import dataclasses
import hashlib
import json
import logging
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pricing import Status
from pricing._for_sweep import Array, Batch
from store import StoreError
from store._for_sweep import StoreReader
from sweep._engine.pricers.measure import Request
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.pricers.sandbox import measure_safely
from sweep._engine.work.cells import Cells
from sweep._engine.work.reuse import study_in
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.study import Study

BLOCKS, MARKETS, COLUMNS = 4, 64, 32
"""At most so many blocks are read, markets taken from them, and columns from a market."""

SECONDS = 3.0
"""No market is begun after this time, for one method and one store."""

ROUNDING, NOISE = 1e-9, 8.0
"""Prices agree within this share, or within so many times the most that two new prices of a cell differ."""

MARK = " #"

log = logging.getLogger("sweep")


def rechecked(pricer: Pricer, study: Study, stores: Sequence[StoreReader]) -> Pricer:
    """The pricer with the version of the first store whose prices it repeats, or else with a new one."""
    if pricer.code is None:
        return pricer
    repeated, outdated, digest = [], set(), hashlib.sha256()
    for store in stores:
        for index, record in enumerate(json.loads(store.attrs["pricers"])):
            stored = record["name"], record["settings"], record["version"].partition(MARK)[0]
            if stored != (
                pricer.name,
                json.loads(json.dumps(pricer.settings)),
                pricer.version.partition(MARK)[0],
            ):
                continue
            if (prices := _other_prices(pricer, study, store, index)) is None:
                repeated.append(record["version"])
            else:
                outdated.add(record["version"])
                digest.update(record["version"].encode() + prices.tobytes())
    version = next((version for version in repeated if version not in outdated), None)
    if version is None and outdated:
        log.warning("%s no longer gives the stored prices, so none of them will be kept", pricer.label)
        version = f"{pricer.version}{MARK}{digest.hexdigest()[:8]}"
    return dataclasses.replace(pricer, version=version or pricer.version)


def _other_prices(pricer: Pricer, study: Study, store: StoreReader, index: int) -> Array | None:
    """The new prices of the first market on which they are not the stored ones; None if all agree."""
    timeout, end = study.resolved.get("timeout"), math.inf
    tried, failure, ran = [], False, False

    def priced(batch: Batch) -> tuple[Array, Array]:
        arrays = measure_safely(pricer, batch, Request(careful=False), timeout).arrays
        return arrays["price"][-1], arrays["status"][-1]

    for market, stored in _stored_markets(store, study, index):
        prices, status = priced(market)
        end = min(end, time.monotonic() + SECONDS)  # the first has started the method's process
        done = status != Status.TIMED_OUT
        tried.append((market, np.where(done, stored, np.nan), prices))
        failure |= bool((status == Status.FAILED).any())
        ran |= bool(np.isin(status, (Status.OK, Status.NOT_APPLICABLE)).any())
        if time.monotonic() > end:
            break
    if failure and not ran:  # it may need something that only the workers have
        log.warning("%s fails on this machine, so its stored prices cannot be checked", pricer.label)
        return None
    differing = [each for each in tried if not _agree(each[1], each[2], 0.0)]
    # A method that samples may repeat itself neither from call to call nor in another place of a batch.
    changes = [np.abs(priced(market.take(np.zeros(2, int)))[0] - prices) for market, _, prices in differing]
    noise = NOISE * np.nanmax(np.concatenate([[0.0], *changes]))
    return next((prices for _, stored, prices in differing if not _agree(stored, prices, noise)), None)


def _agree(stored: Array, prices: Array, noise: float) -> bool:
    return bool(np.allclose(stored, prices, ROUNDING, noise + ROUNDING**1.5, equal_nan=True))


def _stored_markets(store: StoreReader, study: Study, index: int) -> Iterator[tuple[Batch, Array]]:
    """Random markets with the cells of a pricer that a run would keep, and their prices; always the same."""
    try:
        old = study_in(store)
    except StoreError:  # it has lost its inputs, and goes on only if they are this study's
        old = study
    rng, ledger = np.random.default_rng(0), store.ledger
    begun = sorted({*ledger.numbers(), *(span.block for span in ledger.pieces())})
    found = []
    for number in rng.permutation(begun)[:BLOCKS].tolist():
        block, results = Cells(store, store.blocks.whole(number), []), store.results(number)
        status, prices = results("status"), results("price")
        if status is None or prices is None:  # a damaged block is computed again anyway
            continue
        lengths = store.blocks.lengths(number)
        sides = lengths[0] | lengths[1]
        within: Any = (index, *(slice(sides[dim]) for dim in store.blocks.dims))
        order = [store.blocks.dims.index(dim) for dim in sides]
        status, prices = (each[within].transpose(order).reshape(block.shape) for each in (status, prices))
        kept, markets = np.isin(status, (Status.OK, Status.NOT_APPLICABLE)), block.markets
        for row in rng.permutation(np.flatnonzero(kept.any(axis=1)))[:MARKETS]:
            columns = np.sort(rng.permutation(np.flatnonzero(kept[row]))[:COLUMNS])
            found.append((_some(markets, [row]), _some(block.columns, columns), prices[row, columns]))
    for at in rng.permutation(len(found))[:MARKETS]:
        market, strikes, stored = found[at]
        for group in scenarios(old, market, strikes):
            if isinstance(group, Group):
                yield group.batch, stored


def _some(points: Points, places: Sequence[int] | Array) -> Points:
    return Points(len(places), {dim: at[np.asarray(places)] for dim, at in points.index.items()})
