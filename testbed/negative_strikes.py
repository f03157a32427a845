"""Markets with negative strikes, and the errors of `sob` on them by each of its routes."""

import numpy as np

import pricing
from pricing._methods.boundary.second_order import second_order_calls
from pricing._methods.boundary.second_order_routes import DIRECT, JOINED, REVERSED
from pricing._terms.batch import Batch
from testbed.peers import Markets, random_markets

RULES = {"ours": None, "direct": DIRECT, "reversed": REVERSED, "joined": JOINED}
SHAPES = [(n_long, n_short) for n_long in (1, 2, 3) for n_short in (1, 2, 3)]


def heavy_shorts(count: int, n_long: int, n_short: int, seed: int) -> Markets:
    """Short legs worth 110 to 250, and negative strikes within two deviations of the forward."""
    markets = random_markets(count, n_long, n_short, np.zeros(9), seed)
    markets.weights[:, n_long:] *= np.random.default_rng(seed).uniform(1.4, 3.1, (count, 1))
    batch = Batch.of(markets.option(), markets.model())
    f = batch.forwards
    deviation = np.sqrt(np.einsum("mi,mij,mj->m", f, np.expm1(batch.covariance), f))
    lowest, highest = f.sum(axis=1) - 2 * deviation, np.minimum(f.sum(axis=1) + 2 * deviation, -1.0)
    markets.strikes[:] = np.linspace(lowest, highest, 9, axis=1)
    return markets


def errors(markets: Markets) -> np.ndarray:
    """Errors by weighting (equal, forward), by rule, and by option, against Choi's quadrature."""
    option, model = markets.option(), markets.model()
    batch = Batch.of(option, model)
    rules = [
        None if route is None else np.full(batch.strikes.shape, route, np.int8) for route in RULES.values()
    ]
    calls = np.array(
        [[second_order_calls(batch, weighted, rule)[0] for rule in rules] for weighted in (False, True)]
    )
    truth = pricing.price(option, model, "choi", lam=15).price
    return (calls * batch.discount[:, None] - truth).reshape(2, len(RULES), -1)
