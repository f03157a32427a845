import json

import numpy as np
import pytest
from scipy.stats import norm

import store
from store._format.layout import NO_QUOTE, OK
from sweep._engine.refinement.in_memory import refined
from testbed.synthetic import make_store
from tests.studies import command, small, snapshot


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    path, hedge = tmp_path_factory.mktemp("book"), np.linspace(0, 0.99, 100)
    errors = {"kirk": 0.05 * hedge**4, "fine": 1e-5, "vendor": (0.05 * hedge**4).round(4)}
    status = np.where((np.arange(3)[:, None] == 2) & (hedge == 0), NO_QUOTE, OK)
    about = {"vendor": {"quoted": True, "rounding": 1e-4}}
    given = {"hedge": hedge, "status": status, "seconds": np.array([[1e-6], [1e-5], [np.nan]])}
    make_store(path, {"trade": [f"T{n}" for n in range(100)]}, errors, about=about, **given)
    return path


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--pricer fine --tolerance 1", 0, "PASS: fine is within 1 bp of notional in 100 of 100 trades."),
        ("--pricer kirk --tolerance 1", 1, "FAIL: kirk is off by more than 1 bp of notional in 33 of 100"),
        ("--pricer vendor --tolerance 9", 1, "INCOMPLETE: vendor is within 9 bp of notional in 99 of 100"),
        ("--pricer vendor --tolerance 9 --allow-missing", 0, "the prices of vendor are those of kirk"),
        ("--pricer nobody --tolerance 1", 2, "no pricer is 'nobody'"),
        ("--pricer fine --tolerance 0", 2, "positive"),
        ("--pricer fine --tolerance 1 --out x.pdf", 2, "must end in .html"),
    ],
)
def test_check_and_its_exit_codes(book, capsys, options, code, words):
    answer = command(capsys, "check", book, "--unit", "bp", *options.split())
    assert answer.code == code and words in " ".join((answer.out + answer.err).split())


def test_the_breaches_as_data(book, capsys):
    answer = command(capsys, "check", book, "--pricer", "kirk", "--tolerance", 0.045, "--format", "json")
    assert [row["trade"] for row in json.loads(answer.out)] == ["T99", "T98"] and "FAIL" in answer.err


def test_the_printed_rule_can_be_pasted(book, capsys):
    options = (book, "--pricer", "kirk", "--tolerance", 0.01)
    rule = command(capsys, "limits", *options).out.splitlines()[2]
    assert (
        rule.startswith("    hedge <= 0.6") and command(capsys, "check", *options, "--where", rule).code == 0
    )
    assert json.loads(command(capsys, "limits", *options, "--format", "json").out)[1]["rule"] == rule.strip()
    answer = command(capsys, "limits", *options, "--where", "hedge<0.1")
    assert answer.code == 1 and "too little data" in answer.out


def test_tightening_decides_as_the_exact_price_would_and_leaves_the_store(run, tmp_path):
    """With one asset `levy` is Black's formula, so its true error is zero."""
    base = {"weights": [1], "spot": [100], "rate": 0}
    reference = {"engine": "plain", "paths": 4096}
    grid = {"correlation": None, "strike": [100, 150]}
    run(small(base, grid, methods=["levy"], reference=reference), tmp_path / "s")
    dataset, before = store.open(tmp_path / "s"), snapshot(tmp_path / "s")
    assert float(dataset.price.sel(pricer="levy", strike=100)) == pytest.approx(
        100 * (2 * norm.cdf(0.15) - 1)
    )
    rough = store.check(dataset, "levy", 2 * float(dataset.reference_stderr.min()))
    assert rough.attrs["verdicts"]["undecided"] == 2
    tolerance = rough.attrs["tolerance"]
    changed, found = refined(dataset, lambda each: store.check(each, "levy", tolerance))
    assert found.attrs["passed"] and snapshot(tmp_path / "s") == before
    errors = (changed.price - changed.reference).values
    assert found.attrs["largest"] == np.abs(errors).max() < tolerance
    assert found.attrs["total"] == pytest.approx(errors.sum()) != rough.attrs["total"]
    assert store.summary(changed)["rms"].item() < store.summary(dataset)["rms"].item()


def test_a_greek_per_asset_is_refined_too(run, tmp_path):
    """On two assets `icub` is exact."""
    base = {"weights": [1, -1], "spot": [100, 80]}
    stated = {"methods": ["icub"], "greeks": ["delta"], "reference": {"engine": "plain", "paths": 4096}}
    run(small(base, **stated), tmp_path / "s")
    dataset = store.open(tmp_path / "s")
    tolerance = 2 * float(dataset.delta_reference_stderr.min())
    _, found = refined(dataset, lambda each: store.check(each, "icub", tolerance, quantity="delta"))
    assert found.attrs["tightened"] == found.attrs["verdicts"]["pass"] == 8
    assert found.attrs["largest"] < tolerance


def test_limits_fail_where_a_rule_cannot_be_fitted_to_the_breaches(tmp_path, capsys):
    fitted = np.random.default_rng(0).permutation(100)[:50]
    errors = np.isin(np.arange(100), np.setdiff1d(np.arange(100), fitted)[:2]) * 1.0
    make_store(tmp_path / "s", {"trade": [f"T{n}" for n in range(100)]}, {"a": errors})
    options = (tmp_path / "s", "--pricer", "a", "--tolerance", 0.1)
    answer = command(capsys, "limits", *options)
    assert answer.code == 1 and "2 of 100 trades" in " ".join(answer.out.split())
    command(capsys, "check", *options, "--out", tmp_path / "report.html")
    assert "No limit is needed" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("fx", ["none", "quanto", "flexo", "composite"])
def test_basis_points_depend_on_no_unit(run, fx):
    """Not on that of the prices, of the contract's size, or of the currency."""
    cases = []
    for name, (cents, size, rate) in {
        "a": (1, 1, 1),
        "b": (100, 1, 1),
        "c": (1, 42, 1),
        "d": (1, 1, 150),
    }.items():
        strike = 20 * cents * size * (rate if fx == "composite" else 1)
        case = {"name": name, "spot": [100 * cents, 80 * cents], "weights": [size, -size], "strike": strike}
        cases.append(case if fx == "none" else case | {"fx_spot": rate})
    base = {"weights": None, "spot": None, "fx": fx, "correlation": 0.5}
    grid = {"strike": None, "correlation": None}
    dataset = run(small(base, grid, cases=cases, methods=["bachelier"], reference={"rel_tolerance": 1e-6}))
    errors = store.check(dataset, "bachelier", 1e-3, unit="bp")["error"].tolist()
    assert errors == pytest.approx([errors[0]] * 4, rel=1e-3)


def test_an_older_stores_foreign_notional_is_converted(tmp_path):
    study = {"base": {"fx": "quanto", "fx_spot": 150}}
    dataset = make_store(tmp_path, {"strike": [1.0, 2.0]}, {"a": 1.5}, study=study)
    dataset["notional"].attrs["long_name"] = "the larger of the long and the short forwards"
    assert store.check(dataset, "a", 0.1, unit="bp")["error"].tolist() == pytest.approx([1, 1])


def test_a_normal_vega_has_no_basis_points(tmp_path):
    greek = {"vega": [2.0], "vega_reference": 1.0, "vega_reference_stderr": 0.0, "greeks": {"vega": True}}
    dataset = make_store(tmp_path, {"strike": [1.0]}, {"a": 0}, study={"base": {"model": "normal"}}, **greek)
    with pytest.raises(store.StoreError, match="not an amount of money"):
        store.check(dataset, "a", 1, quantity="vega", unit="bp")
