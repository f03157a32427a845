"""Conditional moment matching, at a fixed cost.

Given the leading `principal_factors`, the sum is replaced by a shifted lognormal law with its exact first
three conditional moments, and the call is integrated over those factors (`matched_mixture`). Conditioning
and then matching moments is due to Deelstra, Liinev and Vanmaele (2004) and to Lord (2006), for positive
weights and one factor. Ordering the factors and giving fewer nodes to the lesser ones follows Choi (2018).
Under smiles the moments come from Hermite expansions, and one or two terms are exact (`smile_routes`).
"""

from collections.abc import Sequence

import numpy as np

from pricing._conditional.principal_factors import ScaledSums, principal_factors
from pricing._greeks.chain import spot_deltas
from pricing._method import Method, Setting
from pricing._methods.conditioning.grid_ladder import grid_calls
from pricing._methods.conditioning.matched_mixture import FactorGrid
from pricing._methods.conditioning.smile_routes import smile_calls, smile_sums
from pricing._models.law import Offer
from pricing._terms.batch import Batch
from pricing._types import OK, Array, Codes, Mask

_GRIDS = {
    1: FactorGrid(1, 0.75),
    2: FactorGrid(1, 0.75, (24,)),
    3: FactorGrid(1, 0.75, (20, 8)),
    4: FactorGrid(1, 0.75, (20, 10, 6)),
}


def formula(batch: Batch, factors: int) -> tuple[Array, Codes]:
    terms = ScaledSums.of(batch)
    if batch.has_smiles:
        calls = smile_calls(batch, lambda part, markets: _under_smiles(part, markets, factors))
        if (lognormal := batch.model.lognormal()).any():
            calls[lognormal] = _integrate(batch, terms, lognormal, factors)[lognormal]
    else:
        calls = _integrate(batch, terms, None, factors)
    return calls * terms.gross[:, None], np.full(calls.shape, OK, dtype=np.int8)


def analytic(batch: Batch, names: Sequence[str], factors: int) -> dict[str, Array]:
    if "delta" not in names:
        return {}
    terms, lognormal = ScaledSums.of(batch), batch.model.lognormal()
    slopes = _integrate(batch, terms, lognormal, factors, slopes=True)
    slopes[~lognormal] = np.nan
    return {"delta": spot_deltas(batch, terms.by_forward(slopes))}


def _under_smiles(batch: Batch, markets: Mask, count: int) -> Array:
    return _integrate(batch, smile_sums(batch), markets, count)


def _integrate(
    batch: Batch, terms: ScaledSums, markets: Mask | None, count: int, slopes: bool = False
) -> Array:
    """On some `markets`, or on all. A bumped market keeps the axes and the nodes of its origin."""
    if batch.origin is None:
        factors = chosen = principal_factors(terms, count)
    else:
        sums_of = ScaledSums.of if terms.log_prices is None else smile_sums
        chosen = principal_factors(sums_of(batch.origin), count)
        factors = principal_factors(terms, count, chosen.axes)
    wanted, grid = np.ones(batch.strikes.shape, bool), _GRIDS[count]
    if markets is not None:
        wanted[~markets] = False
    return grid_calls(terms, factors, grid, grid.orders(chosen), wanted, slopes)


METHOD = Method(
    name="cmm",
    summary="three moments matched given the main factors, which are then integrated",
    source="after Deelstra, Liinev and Vanmaele (2004), Lord (2006) and Choi (2018)",
    applies_to="any lognormal sum, with or without smiles",
    complexity="O(N^3) per market, O(1) per strike; several times more with each factor",
    formula=formula,
    failure="a forward or a conditional moment overflows",
    settings={"factors": Setting(1, "the factors that are conditioned on", low=1, high=max(_GRIDS))},
    needs=Offer.SCORE_MAP,
    analytic=analytic,
)
