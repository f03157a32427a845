"""The reference price of one option, or of an array of them."""

import functools
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from pricing._contracts.option import Option
from pricing._models.base import Model
from pricing._price import cells_asked, checked_batch, summed_by_commodity
from pricing._reference.run import Run
from pricing._reference.settings import Settings
from pricing._types import Numbers, Status


@dataclass(frozen=True)
class Reference:
    """Reference prices with their standard errors.

    Attributes
    ----------
    price, stderr, paths
        A number, or an array with an axis of markets and one of strikes where the input has them.
    status
        A `Status`, or an array of their codes: ``OK``; ``IMPRECISE`` if the tolerance was not met, though
        `price` and `stderr` hold; ``FAILED`` if there is no price, and they are NaN.
    message
        Why some cell is not ``OK`` or lacks a Greek; empty if none does.
    greeks, greeks_stderr
        The Greeks asked for and their standard errors, by name, with the assets on their last axes.
    assets
        As in `Result`.
    """

    price: Numbers
    stderr: Numbers
    paths: Any
    status: Any
    message: str
    greeks: dict[str, Numbers]
    greeks_stderr: dict[str, Numbers]
    assets: tuple[str, ...] = ()

    def by_commodity(self, greek: str) -> dict[str, Numbers]:
        """Delta, gamma or vega on futures, summed over the contracts of each commodity."""
        return summed_by_commodity(self.greeks, greek, self.assets)

    def __float__(self) -> float:
        if np.any(self.status != Status.OK):
            raise ValueError(self.message)
        return float(self.price)


def reference(
    option: Option,
    model: Model,
    engine: str = "conditional",
    *,
    tolerance: float | None = None,
    rel_tolerance: float | None = None,
    max_paths: int = 10**7,
    paths: int | None = None,
    seed: int = 0,
    greeks: Sequence[str] = (),
) -> Reference:
    """Price an option by simulation, to a given standard error.

    Parameters
    ----------
    option, model
        As for `price`.
    engine
        ``"conditional"`` integrates the main factor and samples the others with Sobol points.
        ``"plain"`` is ordinary Monte Carlo: far slower, and an independent check.
    tolerance, rel_tolerance
        The standard error to reach, in price units and as a share of the price. Each strike stops at
        whichever it meets first. The default is a `tolerance` of 1e-4.
    max_paths
        Where a strike that has met no tolerance stops, with the status ``IMPRECISE``.
    paths
        Run exactly this many, at least 256, instead of running to a tolerance.
    seed
        With the market's own parameters, it fixes the random numbers.
    greeks
        Any of ``"delta"``, ``"gamma"``, ``"vega"``, ``"cega"``, ``"theta"`` and ``"rho"``.

    Examples
    --------
    Deelstra, Petkovic and Vanmaele (2008), table 2:

    >>> from pricing import GBM, Option
    >>> model = GBM(spot=[100, 40], volatility=[0.4, 0.17], correlation=0.12, rate=0.05)
    >>> result = reference(Option([1, -1], strike=45, maturity=1), model, tolerance=1e-7)
    >>> print(f"{result.price:.5f}", result.stderr <= 1e-7, result.status.name)
    24.59816 True OK
    """
    settings = Settings(engine, tolerance, rel_tolerance, max_paths, paths, greeks)  # type: ignore[arg-type]
    batch, cells = checked_batch(option, model, seed), cells_asked(option, model)
    with one_thread():
        markets = [Run(batch.take(slice(m, m + 1)), settings).finish() for m in range(len(batch))]

    def stacked(field: str) -> Any:
        return np.array([getattr(market, field) for market in markets])[cells]

    def by_name(field: str) -> dict[str, Any]:
        return {name: np.array([getattr(m, field)[name] for m in markets])[cells] for name in settings.greeks}

    codes = stacked("status")
    return Reference(
        stacked("price"),
        stacked("stderr"),
        stacked("paths"),
        codes if np.ndim(codes) else Status(int(codes)),
        "; ".join(dict.fromkeys(market.message for market in markets if market.message)),
        by_name("greeks"),
        by_name("greeks_stderr"),
        batch.asset_names,
    )


def one_thread() -> AbstractContextManager[Any]:
    """Threads gain nothing on a simulation's small products, and can move a bit."""
    return _libraries().limit(limits=1)


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
