"""The mean cost of the reference, from a model and a few timed markets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing import GBM, Merton, Normal, Option
from pricing._reference import cost
from pricing._reference.run import Run
from pricing._reference.settings import Settings
from pricing._terms.batch import Batch
from sweep._engine.planning import survey
from sweep._engine.planning.survey import Survey

VOLATILITY = np.random.default_rng(1).uniform(0.1, 0.8, 400)
BATCH = Batch.of(
    Option([1, -1, -1], 0, 1.0), GBM(spot=100, volatility=VOLATILITY[:, None] * [1, 1, 1], correlation=0.3)
)
TIGHT = Settings(tolerance=1e-7)


def each(batch):
    return [batch.take(slice(row, row + 1)) for row in range(len(batch))]


def test_timed_markets_correct_the_model_for_the_others(monkeypatch):
    monkeypatch.setattr(survey, "trial", lambda *asked: 3 * cost.expected_seconds(*asked)[0])
    found = Survey([BATCH.take(slice(150)), BATCH.take(slice(150, None))], TIGHT)
    modelled = cost.expected_seconds(BATCH, TIGHT).mean()
    assert found.mean() == pytest.approx(modelled)
    assert found.mean(np.log(3)) == pytest.approx(3 * modelled)
    for _ in range(20):
        found.measure()
    assert found.mean() == pytest.approx(3 * modelled, rel=0.1)


def test_a_few_markets_are_each_timed_once(monkeypatch):
    timed = []
    monkeypatch.setattr(survey, "trial", lambda one, _: timed.append(one.model.volatility[0, 0]) or timed[-1])
    found = Survey([BATCH.take(slice(7))], TIGHT)
    while found.open:
        found.measure()
    assert sorted(timed) == sorted(VOLATILITY[:7])
    assert found.mean(5.0) == pytest.approx(np.mean(timed))
    assert (Survey([], TIGHT).open, Survey([], TIGHT).mean()) == (False, 0)


def test_the_model_and_short_runs_foretell_the_paths_of_uneven_markets():
    """Against whole runs. Work is counted in the model's seconds for a path, so nothing here is timed."""
    rng, settings = np.random.default_rng(2), Settings(tolerance=1e-3)
    market = GBM(
        spot=rng.uniform(10, 40, (12, 8)),
        volatility=rng.uniform(0.3, 0.9, (12, 8)),
        correlation=rng.uniform(0, 0.5, (12, 1, 1)) * (1 - np.eye(8)) + np.eye(8),
    )
    batch = Batch.of(Option([1, 1, 1, 1, 1, -1, -1, -1], [20, 50, 80], 1.0), market)

    def work(run):
        paths = run.finish().paths
        return cost.sampling_seconds(paths, np.zeros(3, bool), 8, settings, True)

    true = sum(work(Run(one, settings)) for one in each(batch))
    short = [Run(one, Settings(tolerance=1e-3, max_paths=2048)) for one in each(batch)]
    assert 0.5 < sum(work(run) * run.growth(settings) for run in short) / true < 2
    assert 0.5 < cost.expected_seconds(batch, settings).sum() / true < 2


@given(
    st.sampled_from([0, 1e-9, 0.3, 30]),
    st.sampled_from([-1, 0, 1]),
    st.sampled_from([GBM, Normal, lambda **rest: Merton(jump_rate=1, jump_volatility=0.1, **rest)]),
    st.sampled_from([{}, {"engine": "plain"}, {"rel_tolerance": 1e-3}, {"paths": 10**9}]),
)
def test_every_market_has_a_finite_cost(volatility, correlation, model, settings):
    market = model(spot=[100, 100], volatility=volatility, correlation=correlation)
    seconds = cost.expected_seconds(Batch.of(Option([1, -1], [0, 1e6], 1.0), market), Settings(**settings))
    assert 0 < seconds[0] < np.inf
