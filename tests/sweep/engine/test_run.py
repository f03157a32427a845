"""From a study to a store."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import pricing
import store
from sweep._engine.work import references, tasks
from sweep._study.study_file.load import load
from testbed.published import TABLES
from tests.studies import NO_REFERENCE, assert_same_results, command, generated, save, small, snapshot


def test_the_papers_study_gives_the_published_tables(run):
    study = load("papers").resolved
    results = run(study | {"reference": study["reference"] | {"max_paths": 2**16}})
    assert results.case.values.tolist() == list(TABLES)
    assert not (results.status == 0).any()
    for name, table in TABLES.items():
        case = results.sel(case=name, strike_index=range(len(table["strike"])))
        assert case.effective_strike.values.tolist() == table["strike"]
        margin = 4 * np.hypot(case.reference_stderr.values, table["true_uncertainty"])
        assert (abs(case.reference - table["true_price"]) <= margin).all(), name
        for method, column in table["methods"].items():
            if "recomputed" in column:
                tolerance = 2e-4 if method.startswith(("ecf", "caldana")) else 2e-6
                np.testing.assert_allclose(case.price.sel(pricer=method), column["recomputed"], 0, tolerance)
    assert (results.status.sel(case="deelstra-1", strike_index=7) == 4).all()


def test_every_cell_is_the_price_of_its_own_parameters(run):
    grid = {"kind": ["put", "call"], "dividend": [0.0, 0.03], "maturity": [2.0, 0.5], "n_fixings": [1, 3]}
    results = run(small(grid=grid))
    assert results.price.dims == ("pricer", "correlation", "strike", *grid)
    assert results.forward.dims == ("correlation", "dividend", "maturity", "n_fixings")
    for index, cell in results.to_dataframe(results.price.dims).iterrows():
        method, rho, strike, kind, dividend, maturity, n_fixings = index
        times = maturity - np.arange(n_fixings)[::-1] / 365
        option = pricing.Option([1, -1, -1], strike, maturity, kind, times)
        model = pricing.GBM(spot=[100, 50, 30], volatility=0.3, correlation=rho, rate=0.05, dividend=dividend)
        assert cell.price == pytest.approx(pricing.price(option, model, method).price, rel=1e-12)
        assert cell.forward == pytest.approx(20 * np.exp((0.05 - dividend) * times).mean(), rel=1e-12)
        assert cell.error == cell.price - cell.reference
        assert cell.rel_error == cell.error / cell.reference
        assert cell.reference_stderr <= 1e-3
        assert cell.seconds > 0
        assert cell.reference_seconds > 0


def test_moneyness_counts_standard_deviations(run):
    one = {"weights": [1], "spot": 100, "rate": 0.0}
    results = run(small(one, {"strike": None, "correlation": None, "moneyness": [-1, 0, 2]}))
    deviation = 100 * np.expm1(0.09) ** 0.5
    np.testing.assert_allclose(results.effective_strike, 100 + deviation * np.array([-1, 0, 2]), rtol=1e-12)


def test_a_point_that_cannot_exist_is_marked_and_the_rest_is_priced(run):
    results = run(generated(grid={"correlation": [-0.5, 1.0], "n_assets": [2, 10], "maturity": [0, 1]}))
    invalid = (results.correlation == -0.5) & (results.n_assets == 10)
    assert (results.status == xr.where(invalid, 4, 1)).all()
    assert (results.reference_status == xr.where(invalid, 4, 1)).all()
    assert (results.price.isnull() == invalid).all()


def test_a_study_without_axes_or_reference(run):
    study = small({"strike": 10, "correlation": 0.2}, {"strike": None, "correlation": None})
    results = run(study | {"reference": NO_REFERENCE, "timing": {"repeats": 3}})
    assert results.price.dims == ("pricer",)
    assert results.error.isnull().all()
    assert results.reference_status == 2
    assert (results.latency > 0).all()


def test_models_and_currencies_as_axes(run):
    base = {"jump_rate": 0.5, "jump_volatility": 0.2, "fx_spot": 2.0, "foreign_rate": 0.05}
    results = run(
        small(base, {"model": ["gbm", "huang_kou"], "fx": ["none", "flexo"]}, reference=NO_REFERENCE)
    )
    assert (results.status.sel(pricer="ebs", model="huang_kou") == 2).all()
    sln = results.price.sel(pricer="sln")
    np.testing.assert_allclose(sln.sel(fx="flexo"), 2 * sln.sel(fx="none"), rtol=1e-12)
    assert (sln.sel(model="huang_kou") > sln.sel(model="gbm")).all()


def test_greeks_are_padded_along_assets(run):
    results = run(generated(grid={"n_assets": [2, 3]}, methods=["hybmm_icub"], greeks=["theta", "delta"]))
    assert results.delta.dims == (*results.price.dims, "asset")
    assert results.theta.dims == results.price.dims
    assert (results.delta.isnull() == (results.asset >= results.n_assets)).all()
    exact = results.sel(n_assets=2, asset=[0, 1])  # the method is exact on two assets
    for greek in ("delta", "theta"):
        assert (abs(exact[f"{greek}_error"]) <= 6 * exact[f"{greek}_reference_stderr"] + 1e-6).all()


def test_a_book_from_csv_files_is_stressed_repaired_and_inlined(run, tmp_path):
    (tmp_path / "book.csv").write_text("name;weight;spot;volatility\na;1;100;20%\nb;-1;50;30%\nc;-1;30;40%\n")
    (tmp_path / "rho.csv").write_text(",c,a,b\nc,1,0.1,0.9\na,0.1,1,0.3\nb,0.9,0.3,1\n")
    base = {
        "assets": "book.csv",
        "correlation": "rho.csv",
        "maturity": 1.0,
        "strike": 20,
        "correlation_repair": True,
    }
    grid = {"volatility_scale": [1, 2], "correlation_shift": [0, 0.3]}
    path = save({"methods": ["ebs"], "base": base, "grid": grid}, tmp_path / "book.toml")
    results = run(path, tmp_path / "book.zarr")
    matrix = [[1, 0.3, 0.1], [0.3, 1, 0.9], [0.1, 0.9, 1]]
    model = pricing.GBM(spot=[100, 50, 30], volatility=[0.4, 0.6, 0.8], correlation=matrix)
    expected = pricing.price(pricing.Option([1, -1, -1], 20, 1.0), model, "ebs").price
    assert results.price.sel(volatility_scale=2, correlation_shift=0).item() == pytest.approx(
        expected, rel=1e-12
    )
    assert ((results.repair_distance > 0.2) == (results.correlation_shift > 0)).all()
    for name in ("book.csv", "rho.csv"):
        (tmp_path / name).unlink()
    assert_same_results(run(tmp_path / "book.zarr"), results)


def test_a_sample_is_a_dimension_with_its_parameters_as_coordinates(run):
    ranges = {"n": 8, "n_assets": [2, 4], "strike": [0, 40], "correlation": [0, 0.9]}
    results = run(generated(grid={"strike": None, "correlation": None}, sample=ranges))
    assert results.price.dims == ("pricer", "sample")
    last = results.isel(sample=-1)
    alone = run(
        generated(
            {key: last[key].item() for key in ranges.keys() - {"n"}}, {"strike": None, "correlation": None}
        )
    )
    assert np.array_equal(alone.price, last.price)
    assert alone.reference == last.reference


def test_values_do_not_depend_on_the_grid_around_them(run):
    methods = ["sob", {"name": "mc", "paths": 1000}]
    few = run(generated({"n_assets": 5}, methods=methods))
    grid = {"strike": [80, 30, 0, 10], "correlation": [0.7, 0.5, 0.0], "n_assets": [3, 5]}
    many = run(generated(grid=grid, methods=methods)).sel(n_assets=5, drop=True)
    assert_same_results(many.sel(strike=few.strike, correlation=few.correlation), few.drop_vars("n_assets"))
    assert (run(generated({"n_assets": 5}, methods=methods, seed=1)).reference != few.reference).all()


def test_a_reference_handed_out_in_parts_is_the_same_to_the_bit(run, monkeypatch):
    study = generated({"n_assets": 6}, reference={"paths": 300_000})
    whole = run(study)
    calls = []
    compute = references.RoundPart.compute
    monkeypatch.setattr(references.RoundPart, "compute", lambda part: calls.append(part) or compute(part))
    monkeypatch.setattr(tasks, "OVERRUN", 0.0)
    monkeypatch.setattr(tasks, "LEAST_PATIENCE", 0.0)
    monkeypatch.setattr(references, "SHORT_ROUND", 0.0)
    assert_same_results(run(study), whole)
    assert calls
    assert (whole.reference_paths == 300_000).all()


def test_a_reference_that_runs_out_of_paths_is_imprecise(run):
    results = run(generated({"n_assets": 8}, reference={"tolerance": 1e-9, "max_paths": 1024}))
    assert (results.reference_status == 6).all()
    assert results.error.notnull().all()


def test_relative_errors_need_a_resolved_reference(run):
    results = run(small(grid={"strike": [10, 150]}, reference={"engine": "plain", "paths": 2000}))
    assert (results.rel_error.isnull() == (results.strike == 150)).all()


def test_plain_xarray_reads_the_store_without_this_project_or_a_warning(run, tmp_path):
    results = run(small(grid={"kind": ["call", "put"]}), tmp_path / "out.zarr")
    script = """
import sys, xarray
sys.modules.update(pricing=None, store=None, sweep=None)
ds = xarray.open_zarr(sys.argv[1])
print(ds.price.sel(pricer="ebs", kind="put", strike=30, correlation=0.5).values, ds.status.flag_meanings)
"""
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", script, tmp_path / "out.zarr"], capture_output=True, text=True
    )
    price = results.price.sel(pricer="ebs", kind="put", strike=30, correlation=0.5).item()
    assert (done.stdout, done.stderr) == (
        f"{price} pending ok not_applicable failed invalid_scenario timed_out no_quote\n",
        "",
    )
    assert not {*results.variables} & {*dir(xr.Dataset), "method", "tolerance", "drop"}
    assert json.loads(results.attrs["versions"])["xarray"] == xr.__version__


def test_running_again_changes_nothing(run, tmp_path):
    out = tmp_path / "odd [name] *.zarr"
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        run(small(), out)
    before = snapshot(out)
    assert run(small(timeout=5), out).attrs["partial"] == 0
    assert snapshot(out) == before


@pytest.mark.parametrize("chunk", ["strike/c.0", "pricer/c.0", "rate/c.0"])
def test_a_lost_coordinate_is_refused_found_and_mended(run, tmp_path, capsys, chunk):
    study, out = small({"rate": None}, sample={"n": 2, "rate": [0, 0.1]}), tmp_path / "out.zarr"
    whole = run(study, out)
    (out / chunk).unlink()
    with pytest.raises(store.StoreError, match="damaged"):
        store.open(out)
    assert chunk in command(capsys, "status", out, "--verify").out
    assert run(study, out).equals(whole)


def test_workers_price_the_draws_that_the_store_holds(run, monkeypatch):
    study = small({"rate": None}, sample={"n": 2, "rate": [0, 0.1]})
    expected = run(study)
    monkeypatch.setattr(
        "sweep._engine.work.reuse.build",
        lambda content, **_: load(content).with_draws(lambda key: np.ones(2)),
    )
    assert_same_results(run(study), expected)


def test_another_study_is_refused_until_overwritten(run, tmp_path):
    out = tmp_path / "out.zarr"
    run(small(), out)
    before = snapshot(out)
    with pytest.raises(store.StoreError, match=r"different study \(base.rate differs\).*--update"):
        run(small({"rate": 0.01}), out)
    (out / "notes.txt").write_text("mine")
    with pytest.raises(store.StoreError, match="notes.txt"):
        run(small({"rate": 0.01}), out, overwrite=True)
    (out / "notes.txt").unlink()
    assert {p: c for p, c in snapshot(out).items() if p.suffix != ".run"} == {
        p: c for p, c in before.items() if p.suffix != ".run"
    }
    other = small({"rate": 0.01}, {"strike": [5]})
    assert_same_results(run(other, out, overwrite=True), run(other))


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("content", ["thesis.tex", "ledger/2026.csv", "zarr", "file"])
def test_what_is_not_our_store_is_never_touched(run, tmp_path, content, overwrite):
    out = tmp_path / "place" / "out"
    out.parent.mkdir()
    if content == "zarr":
        xr.Dataset({"a": 1}).to_zarr(out, consolidated=False)
    else:
        file = out if content == "file" else out / content
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("precious")
    before = snapshot(out.parent)
    with pytest.raises(store.StoreError, match="not a"):
        run(small(), out, overwrite=overwrite)
    assert snapshot(out.parent) == before
