"""A user's function as a `Method`."""

import functools
import inspect
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from pricing import Option, Reference, Result, Status
from pricing._for_sweep import Array, Batch, Codes, Mask, Method, Model
from sweep._engine.pricers.conventions import restated
from sweep._engine.pricers.faults import explain, of_the_machine
from sweep._engine.pricers.measure import tally

UNSEEN = (
    "the contract has legs, curves, shifts or normal prices: a function that reads those sets legs = True"
)
DECAYING = "the futures have a volatility_decay: a function that reads it sets futures = True"
SMILED = 'the market has a smile: give the method smile = "atm" or "moneyness"'

Prices = tuple[Array, Codes, Array]


def adapt(name: str, function: Callable[..., Any]) -> Method:
    batched = bool(getattr(function, "batched", False))
    return Method(
        name=name,
        summary="",
        source="",
        applies_to="where it does not raise NotImplementedError",
        complexity="",
        formula=functools.partial(_where_seen, _all_at_once if batched else _one_by_one, function),
        failure="it returned NaN or infinity",
        needs=None,
        matchable=False,
        takes_convention=takes_convention(function),
        final=True,
    )


def _where_seen(
    call: Callable[..., Prices], function: Callable[..., Any], batch: Batch, /, **settings: Any
) -> Prices:
    """A function that has not opted in to legs prices only what `weights` and flat parameters can state."""
    reads_legs = getattr(function, "legs", False)
    if batch.stdev_scales is not None:
        flat = batch.replace(model=batch.model.replace(volatility_curve=None))
        parts = restated(batch, None if reads_legs else has_plain_form(flat))
        return _in_parts(call, function, batch, parts, settings)
    if batch.has_smiles and not getattr(function, "smiles", False):
        plain = batch.model.lognormal()
        tally.reasons[Status.NOT_APPLICABLE, SMILED] += batch.strikes[~plain].size
        return _in_parts(call, function, batch, [(plain, batch.take(plain))] if plain.any() else [], settings)
    decaying = np.any(getattr(batch.model, "volatility_decay", [[0]]), axis=1)
    if decaying.any() and not getattr(function, "futures", False):
        tally.reasons[Status.NOT_APPLICABLE, DECAYING] += batch.strikes[decaying].size
        steady = [] if decaying.all() else [(~decaying, batch.take(~decaying))]
        return _in_parts(call, function, batch, steady, settings)
    if reads_legs:
        return call(function, batch, batch.option, settings)
    (values, status, errors), seen = _unpriced(batch, Status.NOT_APPLICABLE), has_plain_form(batch)
    tally.reasons[Status.NOT_APPLICABLE, UNSEEN] += status[~seen].size
    if seen.any():
        part = batch if seen.all() else batch.take(seen)
        weights, times, model = plain_form(part)

        def option(markets: int | slice, strike: Any, put: bool) -> Option:
            maturity, fixings = part.maturity[markets], times[markets]
            european = times.shape[1] == 1 and (fixings[..., 0] == maturity).all()
            return Option(
                weights[markets], strike, maturity, "put" if put else "call", None if european else fixings
            )

        values[seen], status[seen], errors[seen] = call(function, part.replace(model=model), option, settings)
    return values, status, errors


def _unpriced(batch: Batch, status: Status) -> Prices:
    shape = batch.strikes.shape
    return np.full(shape, np.nan), np.full(shape, status, dtype=np.int8), np.full(shape, np.nan)


def _in_parts(
    call: Callable[..., Prices],
    function: Callable[..., Any],
    batch: Batch,
    parts: Iterable[tuple[Mask, Batch]],
    settings: Mapping[str, Any],
) -> Prices:
    """The prices of the batches that stand for some markets. The function does not apply to the others."""
    values, status, errors = _unpriced(batch, Status.NOT_APPLICABLE)
    for markets, part in parts:
        values[markets], status[markets], errors[markets] = _where_seen(call, function, part, **settings)
    return values, status, errors


def takes_convention(function: Callable[..., Any]) -> bool:
    """Whether the setting ``smile`` is ours, which it is unless the function has an argument of that name."""
    return "smile" not in inspect.signature(function).parameters


def has_plain_form(batch: Batch) -> Mask:
    """Which markets ``(M,)`` can be stated with the arguments of release 1.0."""
    model = batch.model
    if batch.closed_form or any(getattr(model, key) for key in model.curves()):
        return np.zeros(len(batch), dtype=bool)
    plain = batch.underlying.as_average()[0]
    return plain if model.shifts is None else plain & ~model.shifts.any(axis=1)


def plain_form(batch: Batch) -> tuple[Array, Array, Model]:
    """The weights ``(M, n)``, fixing times ``(M, d)`` and stacked model of markets that all have one."""
    average, model = batch.underlying.as_average()[1], batch.model
    if getattr(model, "forward", None) is not None:
        rate = model.rate if model.fx == "none" else model.foreign_rate
        model = model.replace(forward=None, dividend=np.repeat(rate[:, None], batch.n_assets, axis=1))
    return average.asset_weights, average.grid, model if model.shifts is None else model.replace(shift=None)


def _one_by_one(
    function: Callable[..., Any], batch: Batch, option_of: Callable[..., Option], settings: Mapping[str, Any]
) -> Prices:
    values, status, errors = _unpriced(batch, Status.OK)
    own, start = 0.0, time.thread_time()
    for market in range(len(batch)):
        model = batch.model.take(np.array([market])).take(0)  # a copy, which the function may spoil
        for column, (strike, put) in enumerate(
            zip(batch.contract_strikes[market], batch.put[market], strict=True)
        ):
            option = option_of(market, strike, put)
            before = time.thread_time()
            try:
                price, estimate = _with_estimate(function(option, model, **settings))
                values[market, column], errors[market, column] = _number(price), _number(estimate)
            except NotImplementedError:
                status[market, column] = Status.NOT_APPLICABLE
            except Exception as error:
                if of_the_machine(error):
                    raise
                status[market, column] = Status.FAILED
                tally.reasons[Status.FAILED, explain(error)] += 1
            own += time.thread_time() - before
    tally.overhead += time.thread_time() - start - own
    return values, status, errors


def _all_at_once(
    function: Callable[..., Any], batch: Batch, option_of: Callable[..., Option], settings: Mapping[str, Any]
) -> Prices:
    values, status, errors = _unpriced(batch, Status.OK)
    own, start = 0.0, time.thread_time()
    for put in (False, True):
        columns = (batch.put == put).any(axis=0)
        if not columns.any():
            continue
        option = option_of(slice(None), batch.contract_strikes[:, columns], put)
        model = batch.model.take(np.arange(len(batch)))
        before = time.thread_time()
        try:
            prices, estimates = _with_estimate(function(option, model, **settings), rank=2)
        except NotImplementedError:
            if len(batch) > 1:
                raise  # the caller then tries each market alone
            status[batch.put == put] = Status.NOT_APPLICABLE
            continue
        own += time.thread_time() - before
        if np.shape(prices) != option.strike.shape:
            raise ValueError("a batched method must return an array of the shape of option.strike")
        for cells, given in ((values, prices), (errors, estimates)):
            cells[:, columns] = np.where(batch.put[:, columns] == put, given, cells[:, columns])
    tally.overhead += time.thread_time() - start - own
    return values, status, errors


def _with_estimate(answer: Any, rank: int = 0) -> tuple[Any, Any]:
    """A function's price, and its estimate of the price's error: NaN if it gives none."""
    if isinstance(answer, Result | Reference):
        estimate = answer.stderr if isinstance(answer, Reference) else answer.error_estimate
        return (answer.price if np.ndim(answer.price) else float(answer)), estimate
    if not (isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) == rank):
        return answer, np.nan
    if np.any(np.less(answer[1], 0)):
        raise ValueError("it returned a pair, whose second number must be an error estimate and is negative")
    return answer


def _number(answer: Any) -> float:
    if answer is None or isinstance(answer, str | bool) or np.iscomplexobj(answer):
        raise TypeError(f"it returned {type(answer).__name__}, not a price")
    return float(answer)
