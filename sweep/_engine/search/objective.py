"""How wrong a method is on a population of scenarios, as far as a cheap yardstick can tell."""

import dataclasses
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pricing import Status
from pricing._for_sweep import Array, Batch, Mask, Run, Settings, lookup
from sweep._engine.pricers.measure import Request, each_market, measure
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.pricers.sandbox import measure_safely
from sweep._study.scenarios.axes import Axis
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.scenarios.features import meets
from sweep._study.study import Study
from sweep._study.study_file.search import Search

MOST_PATHS = 2**15  # of the reference as a yardstick
SMALLEST_PRICE = 100
"""A relative error counts where the true value is this many times the reference's tolerance, or more."""


def yardstick_settings(reference: Settings, tolerance: float | None, greeks: tuple[str, ...]) -> Settings:
    """Those of the study's engine where it stands in for the true price."""
    return Settings(reference.engine, tolerance or 1e-3, max_paths=MOST_PATHS, greeks=greeks)


@dataclass(frozen=True)
class Scores:
    """By scenario: the error, NaN if there is none to tell, and the error of the price there."""

    errors: Array
    price_errors: Array
    failed: Mask
    counts: Counter[str]


@dataclass(frozen=True)
class Objective:
    study: Study
    search: Search
    point: Mapping[str, int]  # along the outer dimensions
    pricer: Pricer

    def __call__(self, unit: Array, tolerance: float | None) -> Scores:
        """The scores at points of the unit cube, with a yardstick of this `tolerance` in price units."""
        size = len(unit)
        drawn = Axis("sample", np.arange(size), self.search.box.at(unit))
        axes = tuple(drawn if axis.name == "sample" else axis for axis in self.study.axes)
        study = dataclasses.replace(self.study, axes=axes)
        index = {dim: np.full(size, at) for dim, at in self.point.items()} | {"sample": drawn.labels}
        scores = Scores(np.full(size, np.nan), np.full(size, np.nan), np.zeros(size, bool), Counter())
        for group in scenarios(study, Points(size, index), Points.of(study.column_axes, {})):
            if isinstance(group, Group):
                self._score(group, tolerance, scores)
            else:
                scores.counts["invalid"] += len(group.rows)
        return scores

    def _score(self, group: Group, tolerance: float | None, scores: Scores) -> None:
        exists = ~np.isnan(group.batch.strikes)
        wanted = (
            exists & meets(self.search.conditions, group.batch, group.facts)
            if self.search.conditions
            else exists
        )
        rows, columns = np.flatnonzero(wanted.any(axis=1)), np.flatnonzero(exists.any(axis=0))
        scores.counts["invalid"] += int((~exists.any(axis=1)).sum())
        scores.counts["outside"] += int(exists.any(axis=1).sum()) - len(rows)
        if not len(rows):
            return
        batch, wanted = group.batch.take(rows, columns), wanted[rows][:, columns]
        quantity = self.search.goal.quantity
        request = Request(() if quantity == "price" else (quantity,), careful=False)
        mine = measure_safely(self.pricer, batch, request, self.study.resolved.get("timeout")).arrays
        applies = wanted & (mine["status"] != Status.NOT_APPLICABLE)
        priced = applies & np.isfinite(mine[quantity].reshape(*wanted.shape, -1)).all(axis=2)
        failed, some = (applies & ~priced).any(axis=1), priced.any(axis=1)
        scores.failed[group.rows[rows]] = failed
        scores.counts.update(failed=int(failed.sum()), not_applicable=int((~applies.any(axis=1)).sum()))
        if not some.any():
            return
        rows, mine = rows[some], {name: values[some] for name, values in mine.items()}
        true, noise = self._yardstick(batch.take(some), request, tolerance)
        errors = self._errors(mine, true, noise, group.facts["notional"][rows])
        errors = np.where(priced[some] & np.isfinite(errors), errors, -np.inf)
        worst = np.arange(len(rows)), errors.argmax(axis=1)
        told = np.isfinite(errors[worst])
        scores.counts["unmeasured"] += int((~told).sum())
        scores.errors[group.rows[rows]] = np.where(told, errors[worst], np.nan)
        scores.price_errors[group.rows[rows]] = np.abs(mine["price"] - true["price"])[worst]

    def _errors(
        self, mine: Mapping[str, Array], true: Mapping[str, Array], noise: Array, notional: Array
    ) -> Array:
        """The errors ``(M, K)`` less the yardstick's own, which the search could otherwise feed on."""
        goal, shape = self.search.goal, (*mine["price"].shape, -1)
        value, noise = true[goal.quantity].reshape(shape), noise.reshape(shape)
        errors = np.abs(mine[goal.quantity].reshape(shape) - value) - noise
        with np.errstate(all="ignore"):
            if goal.error == "relative":
                assert self.study.reference is not None
                floor = np.maximum(10 * noise, SMALLEST_PRICE * (self.study.reference.tolerance or 0.0))
                errors = np.where(np.abs(value) > floor, errors / np.abs(value), -np.inf)
            elif goal.error == "bp":
                errors = errors * (1e4 / notional[:, None, None])
            elif goal.error == "estimate":  # below this floor both are rounding
                errors = errors / np.maximum(mine["error_estimate"], 1e-10 * notional[:, None])[:, :, None]
        return errors.max(axis=2)

    def _yardstick(
        self, batch: Batch, request: Request, tolerance: float | None
    ) -> tuple[dict[str, Array], Array]:
        """Prices and Greeks that stand in for the true ones, and how far the searched one may be off."""
        quantity = self.search.goal.quantity
        if self.search.goal.by_auto(self.pricer.name):
            method = lookup("auto")
            true = measure(
                method, method.configure({"tolerance": tolerance} if tolerance else {}), batch, request
            ).arrays
            return true, true["error_estimate"] if quantity == "price" else np.zeros(true[quantity].shape)
        assert self.study.reference is not None
        settings = yardstick_settings(self.study.reference, tolerance, request.greeks)
        # Another seed, so that the reference which confirms a scenario has paths that played no part here.
        runs = [Run(market, settings).finish() for market in each_market(batch.replace(seed=batch.seed + 1))]
        true = {"price": np.array([run.price for run in runs])}
        if quantity == "price":
            return true, 3 * np.array([run.stderr for run in runs])
        true[quantity] = np.array([run.greeks[quantity] for run in runs])
        return true, 3 * np.array([run.greeks_stderr[quantity] for run in runs])
