"""Stopping, blocks, reproducibility, and the public function."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pricing
from pricing import GBM, HuangKou, InputError, Option, Status
from pricing._reference import cost, rounds
from pricing._reference.run import Run
from pricing._reference.settings import Settings
from pricing._terms.batch import Batch
from testbed.markets import random_market

WEIGHTS = [1, -0.3, -0.5]
MODEL = GBM(spot=100, volatility=[0.5, 0.3, 0.4], correlation=0.3, rate=0.03)
JUMPS = HuangKou(spot=100, volatility=0.3, jump_rate=1, jump_volatility=0.2)
STRIKES = [-150.0, -40.0, 0.0, 20.0, 70.0, 600.0]
SETUPS = [
    (MODEL, Settings(tolerance=3e-5, greeks=("delta", "vega"))),
    (MODEL, Settings("plain", tolerance=0.05, greeks=("gamma",))),
    (JUMPS, Settings(tolerance=0.1, greeks=("theta",))),
]


def start(model, asked, strikes=STRIKES):
    return Run(Batch.of(Option(WEIGHTS, strikes, 1), model), asked)


def assert_same(one, other, cells=slice(None)):
    for field in ("price", "stderr", "paths", "status"):
        np.testing.assert_array_equal(getattr(one, field), getattr(other, field)[cells])
    for name in one.greeks:
        np.testing.assert_array_equal(one.greeks[name], other.greeks[name][cells])
        np.testing.assert_array_equal(one.greeks_stderr[name], other.greeks_stderr[name][cells])


@pytest.mark.parametrize("volatility", [0.4, np.linspace(0.2, 0.5, 8)], ids=["equal", "unequal"])
def test_the_paths_do_not_depend_on_the_eigenvectors_that_lapack_picks(volatility, monkeypatch):
    option = Option([0.25] * 4 + [-0.1] * 4, [40.0, 60.0], 1)
    model = GBM(spot=100, volatility=volatility, correlation=0.3)
    here, eigh = pricing.reference(option, model), np.linalg.eigh

    def in_another_basis(matrix):
        turn = np.linalg.qr(np.random.default_rng(0).normal(size=matrix.shape))[0]
        values, vectors = eigh(turn.T @ matrix @ turn)
        return values, turn @ vectors

    monkeypatch.setattr(np.linalg, "eigh", in_another_basis)
    elsewhere = pricing.reference(option, model)
    assert (abs(elsewhere.price - here.price) < 1e-3 * here.stderr).all()


@pytest.mark.parametrize(("model", "asked"), SETUPS)
def test_blocks_can_be_computed_on_copies_and_in_any_order(model, asked, monkeypatch):
    whole, seen = start(model, asked).finish(), []
    monkeypatch.setattr(rounds, "_HESSIAN_ELEMENTS", 20)  # other blocks, of one or two strikes each
    run = start(model, asked)
    while blocks := run.wanted():
        saved = pickle.dumps(run)
        parts = {block: pickle.loads(saved).compute(block) for block in reversed(blocks)}
        run = pickle.loads(saved)
        run.absorb([parts[block] for block in blocks])
        seen += blocks
    assert seen == list(range(len(seen))) and len(seen) > 1
    assert_same(run.result(), whole)


@pytest.mark.parametrize(("model", "asked"), SETUPS)
@settings(max_examples=6)
@given(cells=st.lists(st.integers(0, 5), min_size=1, max_size=4))
def test_a_cell_does_not_depend_on_the_other_strikes(model, asked, cells):
    assert_same(start(model, asked, np.take(STRIKES, cells)).finish(), start(model, asked).finish(), cells)


def test_greeks_do_not_move_the_price():
    option = Option(WEIGHTS, STRIKES, 1)
    with_greeks = pricing.reference(option, MODEL, greeks=["gamma", "rho"])
    np.testing.assert_array_equal(with_greeks.price, pricing.reference(option, MODEL).price)


def test_a_call_and_a_put_share_their_paths_and_stop_separately():
    batch = Batch.of(Option(WEIGHTS, [90.0, 90.0], 1), MODEL).replace(put=np.array([[False, True]]))
    both = Run(batch, Settings(rel_tolerance=2e-6))
    assert len(both.compute(0)) == 1
    result = both.finish()
    assert result.paths[0] > result.paths[1]
    assert (result.stderr <= 2e-6 * result.price).all()
    put = pricing.reference(Option(WEIGHTS, 90.0, 1, "put"), MODEL, rel_tolerance=2e-6)
    assert put.price == result.price[1]


def test_paths_are_spent_only_where_they_are_needed():
    result = start(MODEL, Settings(tolerance=1e-5)).finish()
    assert (result.stderr <= 1e-5).all()
    assert result.paths[-1] == 1024 < result.paths[3]


def test_either_tolerance_stops_a_cell():
    absolute, relative = {"tolerance": 2e-6}, {"rel_tolerance": 2e-6, "max_paths": 2**19}
    paths = [
        start(MODEL, Settings(**given)).finish().paths for given in (absolute, relative, absolute | relative)
    ]
    np.testing.assert_array_equal(paths[2], np.minimum(paths[0], paths[1]))


@pytest.mark.parametrize("engine", ["conditional", "plain"])
@pytest.mark.parametrize("count", [256, 1001, 4097, 50_003])
def test_path_counts_are_exact(engine, count):
    option = Option(WEIGHTS, 20, 1)
    true = pricing.reference(option, MODEL, tolerance=1e-5, seed=1)
    fixed = pricing.reference(option, MODEL, engine, paths=count)
    capped = pricing.reference(option, MODEL, engine, tolerance=1e-9, max_paths=count)
    assert (fixed.paths, fixed.status, capped.paths, capped.status) == (
        count,
        Status.OK,
        count,
        Status.IMPRECISE,
    )
    assert "max_paths" in capped.message
    for result in (fixed, capped):
        assert abs(result.price - true.price) < 4 * np.hypot(result.stderr, true.stderr)
    with pytest.raises(ValueError, match="max_paths"):
        float(capped)


def test_a_tolerance_below_rounding_is_given_up_at_once():
    result = pricing.reference(Option([1], 100, 1), GBM(spot=100, volatility=0.2), tolerance=1e-14)
    assert (result.status, result.paths) == (Status.IMPRECISE, 1024)
    assert "rounding" in result.message


@pytest.mark.parametrize("engine", ["conditional", "plain"])
@pytest.mark.parametrize("sizes", [(1, 1), (30, 20)])
def test_a_billion_paths_are_one_round_of_many_small_blocks(engine, sizes):
    run = Run(Batch.of(*random_market(0, *sizes).contract()), Settings(engine, paths=10**9))
    assert 7 * 256 <= len(run.wanted()) <= 4096
    assert sum(chunk.paths for block in run._round for chunk in block.chunks) == 10**9
    assert run.round_seconds() / len(run.wanted()) <= 1
    assert run.compute(run.wanted()[-1]).nbytes < 1000
    assert len(pickle.dumps(run)) < 40_000  # the correlation matrix takes half of that


@given(
    done=st.sampled_from([0, 32, 2**12, 2**20, 2**26]),
    extra=st.integers(1, 10**9),
    n_terms=st.integers(1, 800),
    fixed=st.booleans(),
)
def test_a_round_takes_each_replicate_on_from_where_it_stood(done, extra, n_terms, fixed):
    limit = max(32 * done + extra, 256)
    asked = Settings(paths=limit) if fixed else Settings(max_paths=limit)
    counts = np.full(32, done)
    for _, chunks in rounds.blocks(done, np.arange(1), np.zeros(1, bool), n_terms, asked, True):
        for replicates, first, size in chunks:
            assert (counts[replicates] == first).all()
            counts[replicates] += size
    assert 32 * done < counts.sum() <= limit
    assert np.ptp(counts) <= (counts.sum() == limit)


@pytest.mark.parametrize(("model", "asked"), [*SETUPS, (MODEL, Settings("plain", paths=2**18))])
@pytest.mark.parametrize("factor", [1e-3, 1e4])
def test_retuning_the_timings_moves_no_number_and_no_block(model, asked, factor, monkeypatch):
    before, seconds = start(model, asked), cost.path_seconds
    blocks, estimate, result = before.wanted(), before.round_seconds(), before.finish()
    monkeypatch.setattr(cost, "path_seconds", lambda *work: factor * seconds(*work))
    after = start(model, asked)
    assert (after.wanted(), after.round_seconds()) == (blocks, pytest.approx(factor * estimate))
    assert_same(after.finish(), result)


def test_a_long_run_keeps_converging(monkeypatch):
    monkeypatch.setattr(rounds, "_LARGEST", 1024)
    monkeypatch.setattr(rounds, "_CHUNKS", 4)  # so that rounds stop growing
    cut = start(MODEL, Settings(paths=2**18)).finish()
    monkeypatch.undo()
    whole = start(MODEL, Settings(paths=2**18)).finish()
    np.testing.assert_allclose(cut.price, whole.price, rtol=0, atol=1e-11)


def test_the_wrong_blocks_are_refused():
    with pytest.raises(ValueError, match="not the blocks"):
        start(MODEL, Settings()).absorb([np.zeros(3)])


def test_shapes_follow_the_input():
    one = pricing.reference(Option(WEIGHTS, 20, 1), MODEL, greeks="delta")
    assert isinstance(one.price, float) and one.status is Status.OK and float(one) == one.price
    assert one.stderr <= 1e-4 and one.greeks["delta"].shape == (3,)
    many = pricing.reference(Option(WEIGHTS, [10, 20, 30, 40], [2, 1]), MODEL, greeks=["delta", "rho"])
    assert many.price.shape == many.paths.shape == many.greeks_stderr["rho"].shape == (2, 4)
    assert many.greeks["delta"].shape == (2, 4, 3)
    assert many.price[1, 1] == one.price != pricing.reference(Option(WEIGHTS, 20, 1), MODEL, seed=1).price


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"engine": "plane"}, "engine: .*did you mean 'plain'"),
        ({"tolerance": 0}, "tolerance: must be positive"),
        ({"tolerance": float("nan")}, "tolerance: must be a finite"),
        ({"rel_tolerance": "1%"}, "rel_tolerance: must be a finite"),
        ({"paths": 100}, "paths: must lie between 256"),
        ({"paths": 1000.5}, "paths: must be a whole"),
        ({"max_paths": -1}, "max_paths: must lie between"),
        ({"paths": 1000, "tolerance": 1e-3}, "paths: .*cannot go with tolerance"),
        ({"greeks": ["detla"]}, "greeks: .*did you mean 'delta'"),
        ({"seed": -1}, "seed: must be a whole"),
    ],
)
def test_bad_settings_are_named(given, message):
    with pytest.raises(InputError, match=message):
        pricing.reference(Option(WEIGHTS, 20, 1), MODEL, **given)
