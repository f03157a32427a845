"""Users' methods: how they reach the workers, and what their faults cost."""

import ctypes
import errno
import functools
import shutil
import sys
import textwrap

import cloudpickle
import numpy as np
import pytest

import pricing
import store
import sweep
from sweep._engine.pricers import shipping
from tests.studies import NO_REFERENCE, command, save, small


def with_methods(*methods, grid=None, **top):
    return small(grid=grid, methods=list(methods), reference=NO_REFERENCE, **top)


def like_ebs(option, model, markup=0.0):
    print("chatter")
    return float(pricing.price(option, model, "ebs")) + markup


def batched_ebs(option, model):
    return pricing.price(option, model, "ebs").price


batched_ebs.batched = True


def test_functions_price_like_the_method_that_they_wrap(run):
    marked_up = {"name": like_ebs, "label": "dear", "markup": 1.0}
    study = with_methods(
        "ebs", like_ebs, batched_ebs, marked_up, grid={"kind": ["call", "put"]}, greeks=["delta"]
    )
    results = run(study)
    ebs = results.sel(pricer="ebs")
    for label, markup in (("like_ebs", 0), ("batched_ebs", 0), ("dear", 1)):
        np.testing.assert_allclose(results.price.sel(pricer=label), ebs.price + markup, rtol=1e-13)
        np.testing.assert_allclose(results.delta.sel(pricer=label), ebs.delta, atol=1e-6)
    assert (results.seconds > 0).all()


def test_each_way_of_giving_no_price_has_its_status_and_reason(run, tmp_path, capsys):
    def moody(option, model):
        if option.strike == 1:
            raise NotImplementedError
        return {2: float("nan"), 3: None, 4: -7.0}[option.strike]

    def fussy(option, model):
        return option.strike + 1 / int(model.correlation[:, 0, 1].min() > 0)

    fussy.batched = True
    results = run(with_methods("ebs", moody, fussy, grid={"strike": [1, 2, 3, 4, 5]}), tmp_path / "out.zarr")
    assert results.status.sel(correlation=0.5).values.tolist() == [[1] * 5, [2, 3, 3, 1, 3], [1] * 5]
    assert (results.status.sel(pricer="fussy", correlation=0) == 3).all()
    assert (results.price.isnull() == (results.status != 1)).all()
    assert (results.price.sel(pricer="moody", strike=4) == -7).all()
    told = command(capsys, "status", tmp_path / "out.zarr").out
    for reason in (
        "2 failed: KeyError: 5.0",
        "returned NoneType",
        "NaN or infinity",
        "5 failed: ZeroDivisionError",
    ):
        assert reason in told


def test_a_hang_or_a_crash_costs_only_its_own_market_and_can_be_retried(run, tmp_path):
    mended = tmp_path / "mended"

    def treacherous(option, model):
        rho = model.correlation[0, 1]
        if rho == 0.1 and not mended.exists():
            ctypes.PyDLL(None).sleep(1000)  # holds the GIL
        if rho == 0.2 and not mended.exists():
            ctypes.string_at(0)
        return 1.0

    study = with_methods("ebs", treacherous, grid={"correlation": [0.0, 0.2, 0.1]}, timeout=1.5)
    first = run(study, tmp_path / "out.zarr")
    assert first.status.sel(strike=10).values.tolist() == [[1, 1, 1], [1, 3, 5]]
    mended.touch()
    assert run(study, tmp_path / "out.zarr").status.equals(first.status)
    second = run(study, tmp_path / "out.zarr", retry_failed=True)
    assert (second.status == 1).all()
    assert second.seconds.sel(correlation=0).equals(first.seconds.sel(correlation=0))
    assert second.seconds.sel(pricer="ebs").equals(first.seconds.sel(pricer="ebs"))


@pytest.fixture
def desk(tmp_path):
    """A folder with a module that uses another."""
    folder = tmp_path / "desk"
    folder.mkdir()
    (folder / "desk_rates.py").write_text("def spread():\n    return 2.0\n")
    code = "import desk_rates\n\ndef quote(option, model):\n    return option.strike + desk_rates.spread()\n"
    (folder / "desk_pricer.py").write_text(code)
    yield folder
    forget_desk()


def forget_desk():
    for name in ("desk_rates", "desk_pricer"):
        sys.modules.pop(name, None)


def test_a_module_beside_the_study_is_found_and_a_change_to_it_is_noticed(run, desk, tmp_path):
    study = save(with_methods("desk_pricer:quote"), desk / "study.toml")
    results = run(study, tmp_path / "out.zarr")
    assert (results.price.sel(pricer="quote") == results.strike + 2).all()
    forget_desk()
    assert store.open(tmp_path / "out.zarr").load().equals(results)
    assert "desk_pricer" not in sys.modules
    assert run(study, tmp_path / "out.zarr").equals(results)
    forget_desk()
    (desk / "desk_rates.py").write_text("def spread():\n    return 3.125\n")
    with pytest.raises(store.StoreError, match="the code of quote differs"):
        run(study, tmp_path / "out.zarr")
    assert (run(study, reuse=tmp_path / "out.zarr").price == results.strike + 3.125).all()


def test_a_module_travels_to_workers_that_do_not_have_its_files(desk, monkeypatch):
    monkeypatch.syspath_prepend(desk)
    code = shipping.pack(__import__("desk_pricer").quote)
    forget_desk()
    shutil.rmtree(desk)
    assert cloudpickle.loads(code)(pricing.Option([1], 5, 1), None) == 7


def test_a_fingerprint_sees_captured_values():
    def closure(markup):
        return lambda option, model: markup

    makers = (closure, lambda x: closure(np.array([x])), lambda x: functools.partial(like_ebs, markup=x))
    for make in makers:
        assert (
            shipping.fingerprint(make(1.0))
            == shipping.fingerprint(make(1.0))
            != shipping.fingerprint(make(2.0))
        )


def test_an_entry_point(run, desk, monkeypatch):
    info = desk / "desk-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: desk\nVersion: 1.0\n")
    points = """
        [basket_sweep.methods]
        house = desk_pricer:quote
    """
    (info / "entry_points.txt").write_text(textwrap.dedent(points))
    monkeypatch.syspath_prepend(desk)
    results = run(with_methods("house"))
    assert (results.price.sel(pricer="house") == results.strike + 2).all()


def test_quantlibs_engines_agree_with_ours_at_any_maturity(run):
    pairs = {
        "KirkEngine": "ext_kirk",
        "BjerksundStenslandSpreadEngine": "ebs",
        "DengLiZhouBasketEngine": "sob_weighted",
    }
    methods = [*pairs.values(), "icub", *(f"quantlib:{engine}" for engine in pairs)]
    methods.append({"name": "quantlib:ChoiBasketEngine", "lam": 30})
    base = {
        "weights": [-2, 1.5],
        "spot": [40, 70],
        "volatility": [0.2, 0.4],
        "dividend": [0.01, 0.03],
        "maturity": 0.777,
    }
    results = run(
        small(base, {"kind": ["call", "put"], "n_fixings": [1, 2]}, methods=methods, reference=NO_REFERENCE)
    )
    european = results.price.sel(n_fixings=1)
    for engine, ours in pairs.items():
        np.testing.assert_allclose(european.sel(pricer=engine), european.sel(pricer=ours), 0, 1e-9)
        assert (results.status.sel(pricer=engine, n_fixings=2) == 2).all()
    np.testing.assert_allclose(european.sel(pricer="ChoiBasketEngine"), european.sel(pricer="icub"), 0, 1e-6)


def test_a_function_may_return_an_estimate_of_its_error(run):
    def pair(option, model):
        return 1.0, option.strike / 100

    def pairs(option, model):
        return np.ones(option.strike.shape), option.strike / 100

    def result(option, model):
        return pricing.price(option, model, "mc", paths=500)

    pairs.batched = True
    results = run(with_methods(pair, pairs, result, {"name": "mc", "paths": 500}, like_ebs))
    estimates = results.error_estimate.sel(correlation=0.5)
    assert estimates.sel(pricer=["pair", "pairs"]).values.tolist() == [[0.1, 0.3]] * 2
    assert (results.price.sel(pricer=["pair", "pairs"]) == 1).all()
    assert (estimates.sel(pricer="mc") > 0).all()
    np.testing.assert_array_equal(estimates.sel(pricer="result"), estimates.sel(pricer="mc"))
    assert estimates.sel(pricer="like_ebs").isnull().all()


def test_an_exception_is_shown_with_its_file_and_line(run, tmp_path, capsys):
    def careless(option, model):
        return np.linalg.inv(np.zeros((2, 2)))

    run(with_methods(careless), tmp_path / "out.zarr")
    place = f"Singular matrix (test_own_methods.py, line {careless.__code__.co_firstlineno + 1})"
    assert place in command(capsys, "status", tmp_path / "out.zarr").out


@pytest.mark.parametrize("fault", [MemoryError(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_fault_of_the_machine_stops_the_run_and_is_not_stored(fault, run, tmp_path):
    def hungry(option, model):
        if not (tmp_path / "mended").exists():
            raise fault
        return 1.0

    hungry.version = "1"
    with pytest.raises(sweep.RunError, match="ran out of memory, disk or files in .*hungry"):
        run(with_methods(hungry), tmp_path / "out.zarr")
    (tmp_path / "mended").touch()
    assert (run(with_methods(hungry), tmp_path / "out.zarr").status == 1).all()


def test_a_missing_file_is_the_methods_own_failure(run, tmp_path):
    def reader(option, model):
        return float((tmp_path / "absent").read_text())

    assert (run(with_methods(reader)).status == 3).all()


@pytest.mark.parametrize("batched", [False, True])
def test_a_function_sees_legs_only_if_it_opts_in(batched, run, tmp_path, capsys):
    def old(option, model):
        assert option.legs is None and model.forward is None
        return pricing.price(option, model, "sln").price

    def new(option, model):
        return pricing.price(option, model, "sln").price

    old.batched, new.batched, new.legs = batched, batched, True
    seasoned = {"asset": "b", "weight": -1, "fixing_times": [-0.1, 0.5, 1.0], "past_average": 70}
    cases = [
        {"name": "plain legs", "legs": [{"asset": "a", "weight": 1}, {"asset": "b", "weight": -1}]},
        {"name": "seasoned", "legs": [{"asset": "a", "weight": 1}, seasoned]},
    ]
    market = {"names": ["a", "b"], "forward": [90, 80], "volatility": 0.3, "correlation": 0.8, "rate": 0.04}
    study = {"base": market | {"maturity": 1.0}, "grid": {"strike": [8, 12]}, "cases": cases}
    results = run(study | {"methods": ["sln", old, new], "reference": NO_REFERENCE}, tmp_path / "out.zarr")
    assert results.status.sel(strike=8).values.tolist() == [[1, 1], [1, 2], [1, 1]]
    sln = results.price.sel(pricer="sln")
    np.testing.assert_allclose(results.price.sel(pricer="new"), sln, rtol=1e-12)
    np.testing.assert_allclose(results.price.sel(pricer="old", case="plain legs"), sln[0], rtol=1e-12)
    assert "legs = True" in command(capsys, "status", tmp_path / "out.zarr").out
