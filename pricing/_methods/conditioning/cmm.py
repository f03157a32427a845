"""Conditional moment matching, at a fixed cost.

Given the leading `principal_factors`, the sum is replaced by a shifted lognormal law with its exact first
three conditional moments, and the call is integrated over those factors (`matched_mixture`). Conditioning
and then matching moments is due to Deelstra, Liinev and Vanmaele (2004) and to Lord (2006), for positive
weights and one factor. Ordering the factors and giving fewer nodes to the lesser ones follows Choi (2018).
"""

from collections.abc import Sequence

import numpy as np

from pricing._conditional.principal_factors import ScaledSums, principal_factors
from pricing._greeks.chain import spot_deltas
from pricing._method import Method, Setting
from pricing._methods.conditioning.matched_mixture import Grid, line_seconds, mixture_calls
from pricing._terms.batch import Batch
from pricing._types import OK, Array, Codes

_GRIDS = {
    1: Grid(1, 0.75),
    2: Grid(1, 0.75, (24,)),
    3: Grid(1, 0.75, (20, 8)),
    4: Grid(1, 0.75, (20, 10, 6)),
}


def formula(batch: Batch, factors: int) -> tuple[Array, Codes]:
    terms, calls = _integrate(batch, factors, slopes=False)
    return calls * terms.gross[:, None], np.full(calls.shape, OK, dtype=np.int8)


def analytic(batch: Batch, names: Sequence[str], factors: int) -> dict[str, Array]:
    if "delta" not in names:
        return {}
    terms, slopes = _integrate(batch, factors, slopes=True)
    return {"delta": spot_deltas(batch, terms.by_forward(slopes))}


def _integrate(batch: Batch, count: int, slopes: bool) -> tuple[ScaledSums, Array]:
    terms, grid = ScaledSums.of(batch), _GRIDS[count]
    chosen = principal_factors(terms if batch.origin is None else ScaledSums.of(batch.origin), count)
    factors = chosen if batch.origin is None else principal_factors(terms, count, chosen.axes)
    wanted = np.ones(batch.strikes.shape, bool)
    return terms, mixture_calls(terms, factors, grid, grid.orders(chosen), wanted, slopes)


METHOD = Method(
    name="cmm",
    summary="three moments matched given the main factors, which are then integrated",
    source="after Deelstra, Liinev and Vanmaele (2004), Lord (2006) and Choi (2018)",
    applies_to="any lognormal sum",
    complexity="O(N^3) per market, O(1) per strike; several times more with each factor",
    formula=formula,
    seconds=lambda n, strikes, factors: 7 ** (min(factors, n) - 1) * line_seconds(n, strikes),
    failure="a forward or a conditional moment overflows",
    settings={"factors": Setting(1, "the factors that are conditioned on", low=1, high=max(_GRIDS))},
    analytic=analytic,
)
