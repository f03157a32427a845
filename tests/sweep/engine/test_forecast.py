"""What a run will cost, from a coarse model and a probe."""

import numpy as np
import pytest

import pricing
from pricing import GBM, Option
from pricing._cost import DEARER
from pricing._reference import cost
from pricing._reference.run import Run
from pricing._reference.settings import Settings
from pricing._terms.batch import Batch
from sweep._engine.planning import forecast, probe
from sweep._engine.planning.plan import plan
from sweep._engine.pricers.resolve import resolve
from sweep._study.study_file.load import load
from tests.studies import command, generated, save


def test_the_model_names_only_methods():
    assert {name for names in DEARER.values() for name in names} <= set(pricing.METHODS)


def test_timed_sizes_count_as_timed_and_correct_the_others(monkeypatch):
    study = generated(grid={"n_assets": [3, 5, 8]})
    planned = plan(load(study), resolve(load(study)))
    timed = {size: [(2 * planned.seconds[size], 0.0), (4 * planned.seconds[size], 0.0)] for size in (0, 2)}
    monkeypatch.setattr(forecast, "_probed", lambda *_: [probe.Findings(seconds=timed)])
    found = forecast.forecast(study)
    assert found.seconds == pytest.approx(2 * (3 * planned.seconds + planned.overhead).sum())
    assert found.with_fewer_paths == pytest.approx(6 * planned.overhead)
    assert found.measured == 1
    # Each mean of 2 and 4 has a standard error of a third of itself, and the two are independent.
    assert found.seconds / 3 / 2**0.5 <= found.uncertainty < found.seconds / 3


@pytest.mark.parametrize(("max_paths", "suggested"), [(1e9, True), (65536, False)])
def test_plan_shows_what_a_smaller_budget_saves(max_paths, suggested, tmp_path, capsys, monkeypatch):
    study = generated(
        {"n_assets": 8, "volatility": 0.6}, reference={"tolerance": 1e-10, "max_paths": max_paths}
    )
    loaded = load(study)
    findings = probe.Probe(plan(loaded, resolve(loaded)), []).findings()
    monkeypatch.setattr(forecast, "_probed", lambda *_: findings)
    answer = command(capsys, "plan", save(study, tmp_path / "study.toml"))
    assert ("core-hours with max_paths = 65536" in answer.out) == suggested


def test_short_runs_foretell_the_paths_of_uneven_markets():
    """Against whole runs. Work is counted in the model's seconds for a path, so nothing here is timed."""
    rng, settings = np.random.default_rng(2), Settings(tolerance=1e-3)
    market = GBM(
        spot=rng.uniform(10, 40, (12, 8)),
        volatility=rng.uniform(0.3, 0.9, (12, 8)),
        correlation=rng.uniform(0, 0.5, (12, 1, 1)) * (1 - np.eye(8)) + np.eye(8),
    )
    batch = Batch.of(Option([1, 1, 1, 1, 1, -1, -1, -1], [20, 50, 80], 1.0), market)
    markets = [batch.take(slice(row, row + 1)) for row in range(len(batch))]

    def work(run):
        return cost.sampling_seconds(run.finish().paths, np.zeros(3, bool), 8, settings, True)

    true = sum(work(Run(one, settings)) for one in markets)
    short = [Run(one, Settings(tolerance=1e-3, max_paths=2048)) for one in markets]
    assert 0.5 < sum(work(run) * run.growth(settings) for run in short) / true < 2
