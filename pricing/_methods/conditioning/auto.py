"""The cheapest of four routes whose own error estimate meets a tolerance.

1. One long and one short lognormal term have an exact price, which `hybmm_icub` gives.
2. Conditional moment matching with more and more factors (`grid_ladder`), while it is cheaper than sampling.
3. Conditional quasi-Monte Carlo (`sampled_route`), with more and more points.
4. The reference's conditional engine, on random numbers of its own: for a market that is not lognormal, and
   where the tails are too heavy or the tolerance too tight for route 3.

Under smiles, routes 1 and 2 are those of `smile_routes`, and route 4 follows.

Each cell stops on its own. What it took is kept in a `_Routes`, and a market that is bumped for a Greek
follows the plan of its origin, so that no change of route or of level falls into a difference.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pricing._conditional.principal_factors import ScaledSums
from pricing._greeks.bumps import GREEKS, shape_of
from pricing._greeks.chain import spot_deltas
from pricing._method import Method, Setting
from pricing._methods.conditioning import hybmm_icub
from pricing._methods.conditioning.grid_ladder import climb
from pricing._methods.conditioning.sampled_route import SampledRoute
from pricing._methods.conditioning.smile_routes import SmileRoutes
from pricing._methods.conditioning.two_leg_greeks import matched_leg_greeks
from pricing._models.law import Offer
from pricing._reference.api import one_thread
from pricing._reference.run import Estimate, Run
from pricing._reference.settings import VERSION as REFERENCE_VERSION
from pricing._reference.settings import Settings
from pricing._terms.batch import Batch
from pricing._types import OK, Array, Codes, Indices, Mask

_OPEN, _EXACT, _GRID, _SAMPLED, _SIMULATED, _SMILE = range(6)

# As shares of the gross forward.
_DEFAULT_TOLERANCE, _EXACT_ERROR, _ROUNDING = 1e-5, 1e-9, 1e-14

# The budget at the default tolerance, and how many times that a tighter one may take.
_GRID_SECONDS, _MOST_POINTS, _MOST_EFFORT = 4e-4, 2**18, 16
_SMILE_SECONDS = 1.5e-3  # for the grids under smiles, where sampling is dearer

_SIMULATED_ERRORS = 3.0  # standard errors in an estimate, from 32 replicates
_OWN_SEED = 2**64  # added to the seed, which parts the random numbers from those of the reference


class _Routes:
    """How each cell of a batch is priced. Calls and errors are undiscounted shares of the gross forward."""

    def __init__(self, batch: Batch, terms: ScaledSums, tolerance: float | None) -> None:
        self.setting, self.units, shape = tolerance, terms.gross * batch.discount, terms.strikes.shape
        self.tolerance = (
            np.full(len(batch), _DEFAULT_TOLERANCE) if tolerance is None else tolerance / self.units
        )
        effort = np.fmin(np.fmax(_DEFAULT_TOLERANCE / self.tolerance, 1.0), _MOST_EFFORT)
        self.most_points = _MOST_POINTS * effort / max(1.0, batch.n_terms / 100)
        self.route, self.paths = np.zeros((2, *shape), np.intp)
        self.calls, self.errors = np.full((2, *shape), np.nan)
        self.samplers: dict[int, SampledRoute] = {}

        lognormal = batch.model.lognormal()
        self.route[~lognormal] = _SIMULATED
        pairs = ((terms.f > 0).sum(axis=1) == 1) & ((terms.f < 0).sum(axis=1) == 1)
        self.exact = lognormal & pairs & (self.tolerance >= _EXACT_ERROR)
        if self.exact.any():
            self.calls[self.exact] = _exact_calls(batch, terms, self.exact)
            self.route[self.exact], self.errors[self.exact] = _EXACT, _EXACT_ERROR
        self.ladder = climb(terms, lognormal & ~self.exact, self.tolerance, _GRID_SECONDS * effort)
        if self.ladder is not None:
            met = self.ladder.level > 0
            self.route[met], self.calls[met], self.errors[met] = (
                _GRID,
                self.ladder.calls[met],
                self.ladder.errors[met],
            )
        self.smiles = (
            SmileRoutes(batch, self.tolerance, _SMILE_SECONDS * effort) if batch.has_smiles else None
        )
        if self.smiles is not None:
            met = self.smiles.met
            self.route[met], self.calls[met], self.errors[met] = (
                _SMILE,
                self.smiles.calls[met],
                self.smiles.errors[met],
            )
        for market, cells in self._cells(_OPEN):
            self._sample(terms.take([market]), market, cells, batch.seed)
        for market, cells in self._cells(_SIMULATED):
            estimate = _simulate(_as_calls(batch.take([market], cells)), self._stopping(market))
            self.calls[market, cells], self.paths[market, cells] = (
                estimate.price / self.units[market],
                estimate.paths,
            )
            self.errors[market, cells] = _SIMULATED_ERRORS * estimate.stderr / self.units[market]
        self.errors += _ROUNDING * (1 + np.abs(terms.strikes))

    def repeat(self, batch: Batch, terms: ScaledSums) -> Array:
        """The calls of a bumped batch, by the same routes, grids and points."""
        calls = np.zeros(self.calls.shape) if self.ladder is None else self.ladder.repeat(terms)
        if self.smiles is not None:
            calls[self.smiles.met] = self.smiles.repeat(batch)[self.smiles.met]
        if self.exact.any():
            calls[self.exact] = _exact_calls(batch, terms, self.exact)
        for market, cells in self._cells(_SAMPLED):
            calls[market, cells] = self.samplers[market].repeat(terms.take([market]), cells)
        for market, cells in self._cells(_SIMULATED):
            for paths in np.unique(self.paths[market, cells]):
                some = cells[self.paths[market, cells] == paths]
                settings = Settings(paths=int(paths)) if paths else self._stopping(market)
                prices = _simulate(_as_calls(batch.take([market], some)), settings).price
                calls[market, some] = prices / (terms.gross[market] * batch.discount[market])
        return calls

    def greeks(self, batch: Batch, names: Sequence[str]) -> dict[str, Array]:
        """Deltas by the chain rule, and on routes 1 and 4 the other Greeks too."""
        found = {name: np.full(shape_of(batch, name), np.nan) for name in names}
        if "delta" in names and np.isin(self.route, (_GRID, _SAMPLED)).any():
            terms = ScaledSums.of(batch)
            shape = (*self.calls.shape, batch.n_terms)
            slopes = np.zeros(shape) if self.ladder is None else self.ladder.repeat(terms, slopes=True)
            for market, cells in self._cells(_SAMPLED):
                slopes[market, cells] = self.samplers[market].slopes(cells)
            slopes[self.route == _SMILE] = np.nan
            found["delta"] = spot_deltas(batch, terms.by_forward(slopes))
        if self.exact.any():
            for name, values in matched_leg_greeks(batch.take(self.exact), names).items():
                found[name][self.exact] = values
        if pathwise := tuple(name for name in names if name in GREEKS):
            for market, cells in self._cells(_SIMULATED):
                estimate = _simulate(batch.take([market], cells), self._stopping(market, pathwise))
                for name in pathwise:
                    found[name][market, cells] = estimate.greeks[name]
        return found

    def _cells(self, route: int) -> Iterator[tuple[int, Indices]]:
        """The markets that have cells on a route, with those cells. Meanwhile BLAS has one thread."""
        if len(markets := np.flatnonzero((self.route == route).any(axis=1))):
            with one_thread():
                for market in markets:
                    yield int(market), np.flatnonzero(self.route[market] == route)

    def _sample(self, terms: ScaledSums, market: int, cells: Indices, seed: int) -> None:
        """Settle the open cells of one market by sampling, or pass them on if that could not be trusted."""
        sampler = SampledRoute(terms, self.tolerance[market], seed)
        if not sampler.suits():
            self.route[market, cells] = _SIMULATED
            return
        self.route[market, cells], self.samplers[market] = _SAMPLED, sampler
        found = sampler.settle(cells, self.most_points[market])
        self.calls[market, cells], self.errors[market, cells] = found

    def _stopping(self, market: int, greeks: tuple[str, ...] = ()) -> Settings:
        stderr = float(self.tolerance[market] * self.units[market] / _SIMULATED_ERRORS)
        usable = stderr if 0 < stderr < math.inf else 1e-300
        return Settings(tolerance=usable, max_paths=int(self.most_points[market]), greeks=greeks)


_plans: WeakKeyDictionary[Batch, _Routes] = WeakKeyDictionary()
"""The plan that last priced each batch, for its Greeks."""


def formula(batch: Batch, tolerance: float | None) -> tuple[Array, Codes, Array]:
    terms = ScaledSums.of(batch)
    if batch.origin is None:
        plan = _plans[batch] = _Routes(batch, terms, tolerance)
        calls = plan.calls
    else:
        plan = _plan_of(batch.origin, tolerance)
        calls = plan.repeat(batch, terms)
    gross = terms.gross[:, None]
    return calls * gross, np.full(calls.shape, OK, dtype=np.int8), plan.errors * gross


def _tolerances(batch: Batch, settings: Mapping[str, Any]) -> Array:
    if settings["tolerance"] is not None:
        return np.full(len(batch), settings["tolerance"])
    default = _DEFAULT_TOLERANCE * np.abs(batch.forwards).sum(axis=1) * batch.discount
    return np.where(default > 0, default, np.inf)


def _plan_of(batch: Batch, tolerance: float | None) -> _Routes:
    plan = _plans.get(batch)
    if plan is None or plan.setting != tolerance:
        plan = _plans[batch] = _Routes(batch, ScaledSums.of(batch), tolerance)
    return plan


def _exact_calls(batch: Batch, terms: ScaledSums, markets: Mask) -> Array:
    calls, status = hybmm_icub.formula(batch if markets.all() else batch.take(markets))
    return np.where(status == OK, calls, np.nan) / terms.gross[markets, None]


def _as_calls(batch: Batch) -> Batch:
    return batch.replace(put=np.zeros_like(batch.put))


def _simulate(batch: Batch, settings: Settings) -> Estimate:
    seed = batch.seed + _OWN_SEED
    origin = None if batch.origin is None else batch.origin.replace(seed=seed)
    return Run(batch.replace(seed=seed, origin=origin), settings).finish()


METHOD = Method(
    name="auto",
    summary="conditional moment matching or quasi-Monte Carlo, until its error estimate meets a tolerance",
    source="after Lord (2006) and Choi (2018)",
    applies_to="any option and model",
    complexity="O(N^3) per market, and O(N^2) per point where it samples",
    formula=formula,
    failure="a forward or a variance overflows, or the tails are too heavy for any error estimate",
    settings={
        "tolerance": Setting(
            None, "the error to stay within, in price units; by default 1e-5 of the gross forward", low=0
        )
    },
    needs=Offer.MIXTURE | Offer.CLOSED_FORM | Offer.SCORE_MAP,
    version=f"2.{REFERENCE_VERSION}",
    tolerances=_tolerances,
    analytic=lambda batch, names, tolerance: _plan_of(batch, tolerance).greeks(batch, names),
)
