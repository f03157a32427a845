import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import store
from store._format.layout import FAILED, IMPRECISE, INVALID_SCENARIO, NOT_APPLICABLE, OK
from store._open import stored_as
from store._queries.scanning import selection as region
from store._queries.scanning import statistics
from store._queries.scanning.where import select
from testbed.synthetic import along, make_store

NAN = np.nan
AXES = {"n_assets": [2, 5, 10], "correlation": np.linspace(0, 0.9, 10), "strike": [30.0, 10.0, 20.0, 0.0]}
STRIKES = {"strike": np.arange(20.0)}
LOW = STRIKES["strike"] < 10


@pytest.fixture
def make(tmp_path):
    paths = (tmp_path / f"{n}.zarr" for n in range(9))
    return lambda *args, **kwargs: make_store(next(paths), *args, **kwargs)


@pytest.fixture(scope="module")
def random(tmp_path_factory):
    rng = np.random.default_rng(0)
    errors = {
        name: scale * rng.normal(size=(3, 10, 4)) for name, scale in (("a", 1), ("b", 0.01), ("c", 0.1))
    }
    errors["c"][rng.random((3, 10, 4)) < 0.3] = NAN
    return make_store(
        tmp_path_factory.mktemp("random") / "store.zarr",
        AXES,
        errors,
        chunks={"n_assets": 2, "correlation": 4, "strike": 3},
        reference=50 - along(AXES, "strike"),
        skewness=along(AXES, "n_assets") * (along(AXES, "correlation") - 0.45),
    )


@pytest.fixture(scope="module")
def loaded(random):
    return random.compute()


@pytest.fixture(params=[7, 100, 250_000])
def any_slab(request, monkeypatch):
    monkeypatch.setattr(region, "SLAB", request.param)


@pytest.mark.parametrize("relative", [False, True])
def test_statistics_equal_those_of_pandas(random, any_slab, relative):
    errors = (random.error / random.reference if relative else random.error).to_series().dropna()
    found = store.summary(random, "strike", relative=relative).sort_index()
    signed, sizes = (values.groupby(["strike", "pricer"]) for values in (errors, errors.abs()))
    np.testing.assert_allclose(found["bias"], signed.mean())
    np.testing.assert_allclose(found["rms"], signed.apply(lambda x: np.sqrt((x**2).mean())))
    np.testing.assert_allclose(found["p90"], sizes.quantile(0.9))
    np.testing.assert_allclose(found["max"], sizes.max())
    np.testing.assert_allclose(found["coverage"], sizes.count() / 30)
    for (_, pricer), row in found.iterrows():
        assert errors[pricer, *row["worst_at"].values()] == pytest.approx(row["worst"])
    np.testing.assert_allclose(found["worst"].abs(), found["max"])


def test_the_direct_reader_is_used_only_on_untouched_variables(random):
    assert stored_as(random.price.variable) is not None
    for changed in (
        random.price * 2,
        random.price[::-1],
        random.price.roll(strike=1),
        random.price.compute(),
    ):
        assert stored_as(changed.variable) is None
    shifted = store.summary(random.assign(price=random.price + 1))
    np.testing.assert_allclose(shifted["bias"].sort_index(), store.summary(random)["bias"].sort_index() + 1)


def test_sliced_masked_and_loaded_datasets_give_the_same(random):
    expected = store.summary(random, where=["strike=10", "skewness>0"]).drop(columns="worst_at")
    part = random.sel(strike=10)
    for dataset in (select(part, ["skewness>0"]), part.compute().pipe(lambda x: x.where(x.skewness > 0))):
        pd.testing.assert_frame_equal(store.summary(dataset).drop(columns="worst_at"), expected)
    assert store.summary(random.sel(pricer="b"))["rms"].item() == store.summary(random).loc["b", "rms"]


def test_sampled_quantiles_say_so(make, monkeypatch):
    dataset = make({"strike": np.arange(20_000.0)}, {"a": np.linspace(0, 1, 20_000)})
    assert store.summary(dataset).attrs["notes"] == []
    monkeypatch.setattr(statistics, "SAMPLE", 5000)
    found = store.summary(dataset)
    assert found["p90"].item() == pytest.approx(0.9, abs=4 * np.sqrt(0.9 * 0.1 / 5000))
    assert "approximate" in found.attrs["notes"][0]


@pytest.mark.parametrize(
    ("where", "sizes"),
    [
        (["correlation=0.3"], (3, 1, 4)),
        (["correlation=0.3..0.7", "strike=0,30"], (3, 5, 2)),
        (["correlation<0.3", "strike!=10", "n_assets>=5"], (2, 3, 3)),
        (["correlation>0.3", "strike=:10"], (3, 6, 2)),
        (["effective_strike=10..", "skewness>4"], (1, 1, 3)),
        ({"correlation": slice(None, 0.3), "strike": [0, 10], "n_assets": 2}, (1, 4, 2)),
    ],
)
def test_where(random, where, sizes):
    assert select(random, where).reference.shape == sizes
    assert store.summary(random, where=where)["cells"].iloc[0] == np.prod(sizes)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (["strik=1"], "did you mean 'strike'"),
        (["strike=15"], "strike takes 30, 10, 20, 0"),
        (["strike=x"], "not a number"),
        (["strike=nan"], "not a number"),
        (["strike"], "not a condition"),
        (["strike=30..10"], "backwards"),
        (["strike<10", "strike>10"], "no scenario has strike<10 and strike>10"),
        (["skewness>99"], "no scenario has skewness>99"),
        (["method=d"], "no pricer is 'd'"),
        (["pricer<a"], "is text"),
    ],
)
def test_bad_conditions(random, where, message):
    for ask in (select, lambda dataset, where: store.summary(dataset, where=where)):
        with pytest.raises(store.StoreError, match=message):
            ask(random, where)


def test_continuous_variables_are_grouped_in_ranges(make):
    volatility = np.linspace(0.1, 0.9, 81)
    dataset = make(
        {"sample": np.arange(81)}, {"a": volatility}, coords={"volatility": ("sample", volatility)}
    )
    found = store.summary(dataset, "volatility").xs("a", level="pricer")
    assert list(found.index[[0, 1, -1]]) == ["..0.2", "0.2..0.3", "0.8.."]
    assert found["cells"].sum() == 81 and found["max"].is_monotonic_increasing
    assert store.summary(dataset, where="volatility=0.2..0.3")["bias"].item() == pytest.approx(0.25)


def test_skipping_hard_cells_cannot_win(make):
    hard = STRIKES["strike"] == 19
    errors = {"honest": np.where(hard, 5, 0.01), "skips_one": np.where(hard, NAN, 0.02)}
    found = store.summary(make(STRIKES, errors | {"skips_half": np.where(LOW, 0.015, NAN)}))
    assert list(found.index) == ["honest", "skips_one", "skips_half"]
    assert found[["league", "rank", "common"]].to_numpy().tolist() == [[1, 1, 19], [1, 2, 19], [2, 2, 10]]
    assert found.loc["honest", ["common_rms", "max"]].tolist() == pytest.approx([0.01, 5])
    assert found.loc["skips_half", "leader"] == "honest"


def test_only_methods_that_skip_nothing_have_a_place(make):
    hard = STRIKES["strike"] == 19
    errors = {"honest": np.where(hard, 5, 0.01), "poor": 2, "skips_one": np.where(hard, NAN, 0.001)}
    found = store.summary(make(STRIKES, errors))
    assert found["place"].to_dict() == {"honest": 1, "poor": 2, "skips_one": None}
    assert not found.loc["skips_one", "efficient"]


def test_a_small_real_error_is_found_behind_a_large_one_that_is_noise(make, any_slab):
    noisy = STRIKES["strike"] == 3
    errors = {"a": np.select([noisy, STRIKES["strike"] == 7], [2e-3, -2.9e-4])}
    row = store.summary(make(STRIKES, errors, reference_stderr=np.where(noisy, 1e-3, 1.5e-9))).loc["a"]
    assert (row["worst_at"], row["worst_resolved"]) == ({"strike": 3}, False)
    assert (row["resolved_worst_at"], row["resolved_worst"]) == ({"strike": 7}, pytest.approx(-2.9e-4))


def test_an_estimate_counts_only_where_the_reference_can_test_it(make):
    # Covered, missed, too fine to test, and fine but plainly missed.
    error, estimate = np.array([0.1, 0.3, 0.0, 0.5]), np.array([[0.2, 0.2, 1e-9, 1e-9], [NAN] * 4])
    dataset = make(
        {"strike": np.arange(4.0)}, {"a": error, "b": 1}, reference_stderr=0.01, error_estimate=estimate
    )
    for unit in ("price", "bp"):
        found = store.summary(dataset, unit=unit)
        assert found.loc["a", ["estimated", "tested", "covered"]].tolist() == [4, 3, pytest.approx(1 / 3)]
        assert found.loc["b", "estimated"] == 0


def test_basis_points_and_money(make):
    coords = {"quantity": ("trade", np.array([100.0, -50.0, 10.0]))}
    dataset = make({"trade": ["x", "y", "z"]}, {"a": [0.01, 0.04, 0.1]}, coords=coords, notional=[50, 100, 0])
    bp, money = (store.summary(dataset, unit=unit) for unit in ("bp", "money"))
    assert bp.loc["a", ["compared", "bias", "worst"]].tolist() == pytest.approx([2, 3, 4])
    assert "1 of 3 trades have no notional" in bp.attrs["notes"][0]
    assert money.loc["a", ["total", "gross", "worst"]].tolist() == pytest.approx([0, 4, -2], abs=1e-9)
    with pytest.raises(store.StoreError, match="only the store of a .book."):
        store.summary(make(STRIKES, {"a": 0}), unit="money")
    with pytest.raises(store.StoreError, match="both relative and"):
        store.summary(dataset, unit="bp", relative=True)


def test_derived_features_group_and_select(make, any_slab):
    axes = {"case": ["pair", "crack", "index", "short"], "strike": [10.0, 20.0, 40.0]}
    terms, short = np.array([[2], [3], [5], [2]]), np.array([[1], [2], [0], [2]])
    dataset = make(axes, {"a": terms + along(axes, "strike")}, n_terms=terms, n_short=short)
    cells = store.summary(dataset, "contract")["cells"].droplevel("pricer")
    assert cells.to_dict() == {"two_asset_spread": 3, "wider_spread": 3, "basket": 6}
    assert store.summary(dataset, "moneyness").index.unique("moneyness").tolist() == [-1, 0, 2]
    rule = "contract != basket and moneyness >= 0 and kind=call and n_terms<3"
    assert store.summary(dataset, where=rule).loc["a", ["cells", "bias"]].tolist() == [2, 32]
    assert select(dataset, rule).reference.shape == (1, 2)
    with pytest.raises(store.StoreError, match="sweep.open"):
        store.summary(dataset.drop_vars("hedge"), "hedge")


def test_warnings_and_skipped_trades_are_in_every_result(make):
    notes = {
        "warnings": ["rate looks like percent"],
        "skipped": [{"trade": "007", "lines": [3], "reason": "bad"}],
    }
    dataset = make({"n_assets": [2, 3]}, {"a": 1}, notes=notes)
    asks = (store.summary, store.worst, store.best, store.frontier, store.scaling, store.violations)
    results = [ask(dataset) for ask in asks] + [store.diff(dataset, dataset), store.cheapest(dataset, 1)]
    for result in [*results, store.check(dataset, "a", 1), store.limits(dataset, "a", 1)]:
        text = " ".join(result.attrs["notes"])
        assert "rate looks like percent" in text and "007 (bad)" in text


def test_methods_with_no_cell_in_common_and_with_none_at_all(make):
    errors = {
        "long": np.where(LOW, 0.2, NAN),
        "long2": np.where(LOW, 0.1, NAN),
        "spread": np.where(LOW, NAN, 1),
    }
    found = store.summary(make(STRIKES, errors | {"nowhere": NAN}))
    assert list(found.index) == ["long2", "long", "spread", "nowhere"]
    assert found["league"].tolist() == [1, 1, 2, pd.NA] and found["field"].tolist() == [2, 2, 1, 0]


def test_more_methods_than_bits_in_a_word(make):
    errors = {f"m{n}": np.full(20, 1.0 + n) for n in range(70)}
    errors["m0"][0] = errors["m69"][1] = NAN
    found = store.summary(make(STRIKES, errors))
    assert found["rank"].tolist() == list(range(1, 71)) and set(found["common"]) == {18}


def test_noise_is_not_ranked(make):
    errors = {"slow": 1e-4, "noisy": 2.9e-3, "poor": 0.1, "twin": -0.1005}
    seconds = np.array([[9.0], [1.0], [3.0], [2.0]])
    dataset = make(STRIKES, errors, reference_stderr=1e-3, seconds=seconds, reference_status=IMPRECISE)
    found = store.summary(dataset)
    assert list(found.index) == ["noisy", "slow", "twin", "poor"] and found["rank"].tolist() == [1, 1, 3, 3]
    assert found["resolved"].tolist() == [False, False, True, True]
    assert found["unresolved"].tolist() == [20, 20, 0, 0]
    assert "imprecise in 20 of 20" in found.attrs["notes"][0]
    assert set(store.worst(dataset)["pricer"]) == {"poor", "twin"}
    assert store.best(dataset).loc[0, ["pricer", "tied_with"]].tolist() == ["noisy", ["slow"]]


@given(st.integers(0, 2**32), st.floats(0, 0.6))
def test_a_league_is_ranked_on_cells_that_all_of_it_prices(loaded, seed, gaps):
    dataset = loaded.copy()
    dropped = (
        np.random.default_rng(seed).random(dataset.status.shape)
        < gaps * np.array([0.1, 0.2, 1])[:, None, None, None]
    )
    dataset["status"] = dataset.status.where(~dropped, FAILED)
    found = store.summary(dataset)
    wide = found[found["league"] == 1]
    errors = (dataset.price - dataset.reference).where(dataset.status == OK).sel(pricer=list(wide.index))
    common = errors.notnull().all("pricer")
    assert set(wide["common"]) == {int(common.sum())} and common.sum() >= 0.9 * found["compared"].max()
    np.testing.assert_allclose(wide["common_rms"], np.sqrt((errors.where(common) ** 2).mean(list(AXES))))
    assert wide["common_rms"].is_monotonic_increasing


def test_worst_cells_have_their_parameters(make, any_slab):
    axes = {"case": ["x", "y"], **STRIKES}
    study = {"base": {"rate": 0.05}, "cases": [{"name": "x"}, {"name": "y", "rate": 0.1, "weights": [1, -1]}]}
    error = along(axes, "strike") * [[0.99], [-1]]
    found = store.worst(make(axes, {"a": error, "b": 0}, study=study, chunks={"strike": 6}))
    assert found[["error", "case", "strike", "rate"]].to_numpy().tolist() == [
        [-19, "y", 19, 0.1],
        [pytest.approx(18.81), "x", 19, 0.05],
        [-18, "y", 18, 0.1],
    ]
    assert found["weights"][0] == [1, -1] and found["effective_strike"][0] == 19


def test_the_padding_of_a_short_ladder_is_no_scenario(make):
    study = {"cases": [{"name": "x", "strike": [5, 7]}, {"name": "y", "strike": [6]}]}
    strikes = np.array([[5, 7], [6, NAN]])
    status = np.where(np.isnan(strikes), INVALID_SCENARIO, OK)
    given = {"effective_strike": strikes, "status": status, "reference_status": status}
    found = store.worst(
        make({"case": ["x", "y"], "strike_index": [0, 1]}, {"a": strikes}, study=study, **given)
    )
    assert found["strike"].tolist() == [7, 6, 5] and found.attrs["notes"] == []


def test_best_cheapest_and_frontier(make):
    axes = {"n_assets": [2, 5], **STRIKES}
    errors = {"fast": [[0.005], [0.5]], "pairs": [[1e-4], [NAN]], "fine": 0.002, "useless": 0.9}
    dataset = make(axes, errors, reference_stderr=1e-5)
    assert store.best(dataset, "n_assets")["pricer"].tolist() == ["pairs", "fine"]
    assert store.best(dataset)["pricer"].item() == "fine"
    assert store.cheapest(dataset, 0.01, "n_assets")["pricer"].tolist() == ["fast", "fine"]
    assert store.cheapest(dataset, 0.01)["pricer"].item() == "fine"
    close = store.cheapest(dataset, 0.00501, where="n_assets=2").loc[0]
    assert (close["pricer"], close["undecided"]) == ("pairs", ["fast"])
    none = store.cheapest(dataset, 0.001).loc[0]
    assert pd.isna(none["pricer"]) and none["closest"] == "fine"
    efficient = store.frontier(dataset)["efficient"]
    assert efficient.to_dict() == {"fast": True, "fine": True, "useless": False, "pairs": True}


def test_scaling_finds_the_exponent(make):
    n = np.array([2, 5, 10, 100, 200, 400])
    seconds = np.array([1e-9 * n**3, 1e-9 * np.maximum(n, 100) ** 2])
    found = store.scaling(make({"n_assets": n}, {"cubic": 0, "late": 0}, seconds=seconds, latency=1e-6 * n))
    assert found.loc["seconds", "tail_exponent"].tolist() == pytest.approx([3, 2])
    assert found.loc["latency", "exponent"].tolist() == pytest.approx([1, 1])
    assert found.loc[("seconds", "late"), "exponent"] < 1
    cases = [{"name": "x", "weights": [1, 1]}, {"name": "y", "n_assets": 4}]
    by_case = make(
        {"case": ["x", "y"]},
        {"a": 0},
        study={"cases": cases},
        seconds=np.array([1.0, 4.0]),
        n_assets=np.array([2, 4]),
    )
    for dataset in (by_case, by_case.drop_vars("n_assets")):  # the second as release 1.0 wrote it
        assert store.scaling(dataset)["exponent"].item() == pytest.approx(2)
    with pytest.raises(store.StoreError, match="does not vary"):
        store.scaling(make(STRIKES, {"a": 0}))


def test_violations_across_chunks_gaps_and_unsorted_strikes(make, any_slab):
    axes = {"strike": [30.0, 0.0, 20.0, 10.0, 40.0], "kind": ["call", "put"]}
    call = np.array([2.0, 20.0, 6.0, 12.0, 1.0])
    reference = np.stack([call, call - 20 + axes["strike"]], axis=1) + [0, 1]

    def bump(*sizes):
        return np.array(sizes)[:, None] * [1, 0]

    errors = {
        "exact": 3e-6,
        "negative": bump(0, 0, 0, 0, -1.5),
        "rises": bump(0, 0, 0, 0, 2),
        "bulges": bump(0, 0, 2.25, NAN, 0),  # the line from 20 at strike 0 to 2 at 30 passes 8 at 20
        "humps": bump(0, 0, 2.5, 0, 0),
    }
    bounds = {"exact": "lower", "rises": "lower", "humps": "upper"}
    found = store.violations(make(axes, errors, reference=reference, bounds=bounds, chunks={"strike": 2}))
    assert found["negative"].tolist() == [0, 1, 0, 0, 0]
    assert found["not_monotone"].tolist() == [0, 0, 1, 0, 0]
    assert found["not_convex"].tolist() == [0, 0, 0, 1, 1]
    assert found["broken_bound"].tolist() == [0, pd.NA, 1, pd.NA, 0]
    assert found["largest"].tolist() == pytest.approx([0, 0.5, 2, 0.25, 1.5])


def test_a_greek_per_asset_leaves_out_the_padding(make):
    reference = np.array([[0.5, 0.5, NAN], [0.5, 0.5, 0.5]])
    delta = reference + np.array([0.1, 0.01])[:, None, None] * [1, 2, 3]
    greeks = {"delta": delta, "delta_reference": reference, "delta_reference_stderr": 1e-6}
    dataset = make({"n_assets": [2, 3]}, {"a": 0.001, "b": 1}, greeks={"delta": True}, **greeks)
    found = store.summary(dataset, quantity="delta")
    assert list(found.index) == ["b", "a"] and found["cells"].tolist() == [5, 5]
    assert found.loc["a", "rms"] == pytest.approx(0.1 * np.sqrt(19 / 5))
    assert found.loc["a", "worst_at"] == {"n_assets": 3, "asset": 2}
    assert store.summary(dataset, "asset", quantity="delta")["cells"].tolist() == [2, 2, 2, 2, 1, 1]
    with pytest.raises(store.StoreError, match="choose from price, delta"):
        store.summary(dataset, quantity="vega")


def test_no_axis_and_no_reference(make):
    alone = store.summary(make({}, {"a": 0.5}))
    assert alone.loc["a", ["rank", "worst", "worst_at"]].tolist() == [1, 0.5, {}]
    timing = {"price": 1.0, "reference": NAN, "reference_stderr": NAN, "reference_status": NOT_APPLICABLE}
    found = store.summary(make(STRIKES, {"a": 0}, **timing))
    assert found["rank"].isna().all() and found["seconds"].item() == pytest.approx(1e-6)
    assert found.attrs["notes"] == ["There is no reference, so there are no errors."]


def test_pending_and_invalid_scenarios_are_left_out_and_counted(make):
    status = np.where(STRIKES["strike"] < 2, INVALID_SCENARIO, OK)
    dataset = make(STRIKES, {"a": 1}, chunks={"strike": 5}, skip=[3], status=status, reference_status=status)
    found = store.summary(dataset)
    assert found.loc["a", ["cells", "coverage"]].tolist() == [13, 1]
    assert "partial: 5 of 20" in found.attrs["notes"][0] and "2 of 20" in found.attrs["notes"][1]


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("harm", ["remove", "truncate", "empty", "flip"])
def test_damage_is_reported(tmp_path, harm, direct):
    dataset = make_store(tmp_path, STRIKES, {"a": 1}, chunks={"strike": 10})
    dataset = dataset if direct else dataset.isel(strike=slice(1, None))
    for key in ("price/c.0.1", "status/c.0.1", "seconds/c.0.1", "reference/c.1", "reference_status/c.1"):
        content = (file := tmp_path / key).read_bytes()
        if harm == "remove":
            file.unlink()
        else:
            file.write_bytes(
                {"truncate": content[:-9], "empty": b"", "flip": content[:20] + b"\xfe" + content[21:]}[harm]
            )
        with pytest.raises(store.StoreError, match="damaged.*sweep status --verify"):
            store.summary(dataset)
        file.write_bytes(content)


def test_a_lost_chunk_of_a_partial_store_is_damage(tmp_path):
    dataset = make_store(tmp_path, STRIKES, {"a": 1}, chunks={"strike": 10}, skip=[0])
    (tmp_path / "price/c.0.1").unlink()
    with pytest.raises(store.StoreError, match="price/c.0.1 is missing"):
        store.summary(dataset)


def test_diff_matches_scenarios_by_their_coordinates(make, any_slab):
    old = {"volatility": [0.1, 0.1 + 0.2], "strike": [0.0, 10.0, 20.0]}
    new = {"strike": [20.0, 15.0, 10.0], "rate": [0.0, 0.05], "volatility": [0.3, 0.1]}
    a = make(
        old, {"x": along(old, "strike") * along(old, "volatility"), "y": 0}, study={"base": {"rate": 0.05}}
    )
    moved = along(new, "strike") * along(new, "volatility") + (along(new, "rate") == 0)
    moved[0, 1, 0] -= 0.25
    moved[2, 1, 1] = NAN
    b = make(new, {"z": 0, "x": moved}, study={"base": {}}, chunks={"strike": 2})
    found = store.diff(a, b, 1e-9)
    assert found.loc["price", "x"].to_dict() == {
        "cells": 4,
        "moved": 1,
        "largest": pytest.approx(-0.25),
        "largest_at": {"volatility": 0.1 + 0.2, "strike": 20},
        "status_changed": 1,
        "changes": {"ok -> not_applicable": 1},
    }
    assert len(found.attrs["unmatched"]) == 5 and "first store: method y" in found.attrs["unmatched"][0]
    back = store.diff(b, a, 0.3).loc["price", "x"]
    assert (back["moved"], back["largest"]) == (0, pytest.approx(0.25))


def test_diff_refuses_stores_with_nothing_in_common(make):
    a = make(STRIKES, {"x": 0})
    with pytest.raises(store.StoreError, match="no method in common"):
        store.diff(a, make(STRIKES, {"y": 0}))
    with pytest.raises(store.StoreError, match="axis of only one store"):
        store.diff(a, make({"moneyness": [0.0]}, {"x": 0}))
    draws = [make({"sample": [0]}, {"x": 0}, coords={"rate": ("sample", np.array([r]))}) for r in (0.1, 0.2)]
    with pytest.raises(store.StoreError, match="no sample in common"):
        store.diff(*draws)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc"])
def test_export_round_trips(random, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(region, "SLAB", 500)
    store.export(random, path := tmp_path / f"out.{suffix}", where="n_assets>2")
    if suffix == "nc":
        found = xr.load_dataset(path, engine="h5netcdf")
        assert found.attrs["study"] == random.attrs["study"]
    else:
        frame = pd.read_csv(path) if suffix == "csv" else pd.read_parquet(path)
        assert set(frame["status"]) == {"ok", "not_applicable"}
        found = frame.set_index(["pricer", *AXES]).to_xarray()
    expected = random.price.sel(n_assets=[5, 10]).sortby("strike")
    np.testing.assert_allclose(found.price.sortby("strike"), expected, rtol=1e-15)
    assert [file.name for file in tmp_path.iterdir()] == [path.name]
