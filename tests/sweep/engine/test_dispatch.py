"""Cutting a study into tasks, and choosing where they run."""

import contextlib
import sys
import time

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from store._format.blocks import Span
from sweep._engine.dispatch import Dispatcher
from sweep._engine.executors.in_flight import InProcess
from sweep._engine.executors.pool import Pool
from sweep._engine.planning import forecast, plan
from sweep._engine.planning.backlog import Backlog
from sweep._engine.pricers.resolve import resolve
from sweep._engine.progress import Meter
from sweep._engine.work import tasks
from sweep._study.study_file.load import load
from testbed.processes import wait_until
from tests.studies import NO_REFERENCE, assert_same_results, command, generated, save, small


@given(st.lists(st.integers(1, 40), min_size=3, max_size=3), st.permutations(range(4)), st.integers(0, 99))
def test_tasks_cover_what_is_missing_once_and_keep_to_their_length(lengths, order, seed):
    keys = zip(("strike", "correlation", "rate"), lengths, strict=True)
    axes = [(key, {"start": 0.1, "stop": 0.9, "num": n}) for key, n in keys] + [("n_assets", [2, 30, 5])]
    study = load(generated({"rate": None}, reference=NO_REFERENCE) | {"grid": dict(axes[i] for i in order)})
    rng = np.random.default_rng(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "MAX_PRICES", max(study.n_scenarios // int(rng.integers(1, 30)), 2))
        planned = plan.plan(study, resolve(study))
    blocks = planned.blocks
    wanted = rng.random(len(blocks)) < 0.7
    saved = [Span(n, 0, blocks.whole(n).stop // 2) for n in np.flatnonzero(wanted)[::2].tolist()]
    backlog = Backlog(planned, wanted, saved=saved)
    total, length, spans = backlog.seconds, backlog.seconds / 20, {}
    while task := backlog.take(length):
        assert sum(task.values()) <= 1.2 * length or [span.markets for span in task] == [1]
        spans |= task
    assert sum(spans.values()) == pytest.approx(total)
    assert backlog.seconds == pytest.approx(0, abs=1e-9)
    assert sum(map(blocks.scenarios, spans)) == backlog.scenarios
    for number in range(len(blocks)):
        markets = [
            m for span in (*spans, *saved) if span.block == number for m in range(span.start, span.stop)
        ]
        assert sorted(markets) == list(range(blocks.whole(number).stop * wanted[number]))


def test_a_task_that_overruns_saves_what_it_has_and_hands_back_the_rest(run, monkeypatch):
    study = generated(grid={"n_assets": [2, 3, 4]}, reference=NO_REFERENCE)
    whole, reports, settle = run(study), [], Dispatcher._spans_done
    for name in ("OVERRUN", "LEAST_PATIENCE", "STEP_SECONDS"):
        monkeypatch.setattr(tasks, name, 0.0)
    monkeypatch.setattr(Dispatcher, "_spans_done", lambda *all: reports.append(all[-1]) or settle(*all))
    assert_same_results(run(study), whole)
    assert [span.markets for report in reports for span in report.saved] == [1] * 6
    assert reports[0].left


def test_a_small_study_needs_no_cluster_and_a_slow_one_gets_it(tmp_path, client, monkeypatch):
    def slow(option, model):
        time.sleep(0.06)
        return 1.0

    asked = []
    monkeypatch.setattr(
        "sweep._engine.executors.cluster._local_cluster",
        lambda n: asked.append(n) or contextlib.nullcontext(client.cluster),
    )
    assert sweep.run(small(), tmp_path / "small.zarr", progress=False).attrs["partial"] == 0
    assert not asked
    monkeypatch.setattr("sweep._engine.run.IN_PROCESS_SECONDS", 0.2)
    monkeypatch.setattr(tasks, "LEAST_PATIENCE", 0.0)
    study = small(
        grid={"strike": [1], "correlation": [n / 20 for n in range(16)]},
        methods=[slow],
        reference=NO_REFERENCE,
    )
    assert (sweep.run(study, tmp_path / "slow.zarr", progress=False).price == 1).all()
    assert len(asked) == 1


@pytest.mark.parametrize("where", ["here", "worker"])
def test_compiling_is_noticed_and_said_once(client, tmp_path, capsys, monkeypatch, where):
    def compiles():
        numba.njit(lambda x: x + 1)(1)
        wait_until((tmp_path / "go").exists)

    pool = InProcess() if where == "here" else Pool(client)
    pool.submit("tag", compiles)
    wait_until(lambda: pool.next_done(0.01) or pool.compiling, 30)
    (tmp_path / "go").touch()
    assert pool.next_done(30) == ("tag", None)
    assert not pool.compiling
    pool.cancel()

    clock = iter(range(0, 50, 3))
    monkeypatch.setattr("sweep._engine.progress.time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    meter = Meter(1.0, 12, visible=True)
    for _ in range(8):
        meter.show(2, compiling=True)
    (line,) = capsys.readouterr().err.splitlines()
    assert "compiling" in line


def test_plan_reports_a_users_exception_and_outlasts_a_probe_that_never_ends(tmp_path, capsys, monkeypatch):
    (tmp_path / "faulty.py").write_text("def mine(option, model):\n    return 1 / 0\n")
    study = save(small(methods=["faulty:mine"], reference=NO_REFERENCE), tmp_path / "study.toml")
    monkeypatch.setattr(forecast, "SECONDS", 120)
    answer = command(capsys, "plan", study)
    sys.modules.pop("faulty")
    assert "mine: ZeroDivisionError: division by zero (faulty.py, line 2)" in answer.out
    monkeypatch.setattr(forecast, "SECONDS", 0)
    answer = command(
        capsys, "plan", save(generated({"n_assets": 2, "n_fixings": 2000, "maturity": 6}), study)
    )
    assert answer.code == 0
    assert all(words in answer.out for words in ("not counted", "core-hours", "a rough guess"))
