"""`sweep explain`, on books whose faults are known."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pricing
import store
import sweep
from sweep._present.tables import causes
from testbed.books import CAUSES, MadeUpBook
from tests.studies import command, small, snapshot

PARTS = ["approximation", "convention", "inputs", "unexplained"]
TODAY = "2026-05-12"


def made_up_futures():
    months = pd.period_range("2026-06", periods=12, freq="M")
    table = {
        "commodity": "wti",
        "contract": months.astype(str),
        "expiry": [f"{month - 1}-20" for month in months],
    }
    return pd.DataFrame(
        table | {"price": 78 - 0.4 * np.arange(12), "volatility": 0.36 - 0.005 * np.arange(12)}
    )


def explained(run, book, tolerance=0.015, **options):
    frame = sweep.explain(run(book.study(**options)), "vendor", tolerance, progress=False)
    return frame.assign(planted=[book.planted.get(at, "") for at in range(book.size)])


@pytest.mark.parametrize(("formula", "seed"), [("auto", 11), ("ext_kirk", 12)])
def test_planted_causes_are_named_and_stray_errors_are_not(run, formula, seed):
    book = MadeUpBook(260, seed=seed, formula=formula)
    for cause in CAUSES:
        book.plant(cause, 10)
    book.plant("stray", 100)
    frame = explained(run, book)
    breaches = frame[frame["error"].abs() > 0.015]
    assert (frame.drop(breaches.index)["cause"] == "none").all()
    planted, stray = breaches[breaches["planted"].isin(CAUSES)], breaches[breaches["planted"] == "stray"]
    assert set(planted["cause"]) >= set(CAUSES) and len(stray) > 90
    assert (planted["cause"] == planted["planted"]).mean() >= 0.95
    assert (stray["cause"] != "unknown").mean() <= 0.02
    assert set(breaches.loc[breaches["planted"] == "", "method"]) <= {formula}
    np.testing.assert_allclose(frame[PARTS].sum(axis=1), frame["error"], rtol=1e-9, atol=1e-9)
    assert causes.totals(frame)["net"].sum() == pytest.approx(frame["money_error"].sum())


def spreads(quotes, strikes, **columns):
    """Calls on brent less wti, whose correlation is 0.95."""
    trades = pd.DataFrame(
        {"trade": [f"T{n}" for n in range(len(strikes))], "strike": strikes, "vendor": quotes}
    )
    legs = {
        "asset_1": "brent",
        "weight_1": 1,
        "asset_2": "wti",
        "weight_2": -1,
        "kind": "call",
        "maturity": 1.0,
    }
    base = {"names": ["brent", "wti"], "forward": [82, 78], "volatility": [0.3, 0.33], "correlation": 0.95}
    book = {"trades": trades.assign(**legs | columns), "quotes": ["vendor"]}
    return {"methods": ["cmm"], "book": book, "base": base | {"rate": 0.04}}


def kirk(strikes, correlation=0.95, volatilities=(0.3, 0.33), forwards=(82, 78)):
    """Kirk (1995), which at a strike of zero is Margrabe's exact price."""
    long, short = forwards[0], forwards[1] + np.asarray(strikes)
    first, second = volatilities[0], volatilities[1] * forwards[1] / short
    width = np.sqrt(first**2 - 2 * correlation * first * second + second**2)
    d = np.log(long / short) / width + width / 2
    return np.exp(-0.04) * (long * norm.cdf(d) - short * norm.cdf(d - width))


def test_a_shared_correlation_is_found_behind_an_approximation_that_nothing_else_shows(run):
    strikes = np.linspace(-4, 20, 13)
    frame = sweep.explain(run(spreads(kirk(strikes, 0.92).round(4), strikes)), "vendor", progress=False)
    assert set(frame["cause"]) == {"correlation"} and set(frame["method"]) == {"ext_kirk"}
    np.testing.assert_allclose(frame["implied_correlation"], 0.92, atol=1e-4)
    sentence = (
        "On 13 trades the prices of vendor imply a correlation of 0.92 between brent and wti; yours is 0.95."
    )
    assert causes.findings(frame) == [f"{sentence} It prices them by ext_kirk."]


def test_one_price_has_implied_values_but_no_cause(run):
    """Nor do its copies vouch for it. The last two quotes are below and above what any correlation gives."""
    quotes = [*[kirk(0, 0.9)] * 3, kirk(0, volatilities=(0.45, 0.495)), 1.5, 60]
    frame = sweep.explain(run(spreads(np.round(quotes, 6), [0] * 6)), "vendor", progress=False)
    assert set(frame["cause"]) == {"unknown"}
    assert frame["implied_correlation"][0] == pytest.approx(0.9, abs=1e-5)
    assert frame["implied_volatility_scale"][3] == pytest.approx(1.5, abs=1e-4)
    assert frame["correlation_solutions"].tolist() == ["one"] * 4 + ["none"] * 2
    assert frame["implied_correlation"][4:].isna().all()


def test_a_formula_that_is_only_near_needs_other_trades(run):
    strikes = np.linspace(8, 30, 12)
    exact = run(spreads(0.0, strikes))["reference"].values
    quotes = exact + (kirk(strikes) - exact) * np.random.default_rng(0).uniform(0.98, 1.02, 12)
    dataset = run(spreads(quotes, strikes))
    frame = sweep.explain(dataset, "vendor", progress=False)
    assert set(frame["cause"]) == {"method"} and set(frame["method"]) == {"ext_kirk"}
    assert (frame["unexplained"].abs() < 0.021 * frame["error"].abs()).all()
    alone = sweep.explain(dataset, "vendor", where="trade=T5", progress=False).iloc[0]
    assert (alone["cause"], alone["method"]) == ("unknown", "ext_kirk") and "would explain 9" in alone[
        "detail"
    ]


def test_a_whole_book_with_one_slip(run):
    strikes = np.linspace(-4, 20, 9)
    frame = sweep.explain(
        run(spreads((kirk(strikes) * np.exp(0.04)).round(4), strikes)), "vendor", progress=False
    )
    assert set(frame["cause"]) == {"discount"} and set(frame["method"]) == {"ext_kirk"}


def test_the_command_on_a_stressed_book_leaves_the_store(run, tmp_path, capsys):
    strikes = np.linspace(0, 12, 7)
    quotes = kirk(strikes).round(4) * [1, -1, 1, np.nan, 1, 1, 1]
    study = spreads(quotes, strikes, quantity=1000) | {"grid": {"correlation_shift": [-0.02, 0, 0.02]}}
    run(study, tmp_path / "s")
    before, options = snapshot(tmp_path / "s"), ("--pricer", "vendor", "--tolerance", 1e-3)
    answer = command(capsys, "explain", tmp_path / "s", *options, "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(answer.out)))
    assert [row["cause"] for row in rows] == [
        "none",
        "sign",
        "method",
        "unknown",
        "method",
        "method",
        "method",
    ]
    assert rows[3]["detail"] == "it has no price" and "prices by ext_kirk" in answer.err
    assert float(rows[1]["money_error"]) == pytest.approx(1000 * float(rows[1]["error"]))
    answer = command(capsys, "explain", tmp_path / "s", *options)
    assert answer.code == 0 and "in 5 of 6 trades. A cause was found for 5." in " ".join(answer.out.split())
    assert snapshot(tmp_path / "s") == before


def test_questions_that_do_not_fit(run):
    with pytest.raises(store.StoreError, match=r"needs the trades of a \[book\]"):
        sweep.explain(run(small()), "sln")
    with pytest.raises(store.StoreError, match="no reference"):
        sweep.explain(run(spreads([5.0], [0]) | {"reference": {"engine": "none"}}), "vendor")
    with pytest.raises(store.StoreError, match="did you mean 'vendor'"):
        sweep.explain(run(spreads([5.0], [0])), "vendr")


def test_a_formula_is_judged_apart_from_the_vendors_own_inputs(run):
    """The first two are exact on those inputs, as Kirk's formula is at a strike of zero."""
    strikes = np.array([0, 0, 8, 10, 12, 14, 0])
    inputs = {
        "vendor_volatility_1": [0.35, np.nan, *[0.3] * 4, 0.35],
        "vendor_forward_2": [np.nan, 80, *[78.001] * 4, np.nan],
        "vendor_correlation": [0.9, np.nan, *[0.95] * 4, 0.9],
    }
    first = kirk(0, 0.9, (0.35, 0.33))
    quotes = [first, kirk(0, forwards=(82, 80)), *kirk(strikes[2:6], forwards=(82, 78.001)), first + 0.3]
    study = spreads(np.round(quotes, 5), strikes, **inputs) | {"strict": True}
    frame = sweep.explain(run(study), "vendor", 2e-3, progress=False)
    assert frame["cause"].tolist() == ["inputs"] * 2 + ["method"] * 4 + ["unknown"]
    np.testing.assert_allclose(frame["inputs"][[0, 1, 6]], np.r_[quotes[:2], first] - kirk(0), atol=2e-4)
    np.testing.assert_allclose(frame["unexplained"], [0] * 6 + [0.3], atol=2e-4)


def test_slips_and_own_inputs_on_futures(run):
    """The quotes come from the public API, on the legs that the vendor had in mind."""
    market = {"futures": made_up_futures(), "correlation": 0.9, "correlation_decay": 0.1, "rate": 0.04}
    running = {"start": "2026-05-01", "end": "2026-05-29"}
    past = {"past_average": 70.0}
    mistaken = [  # the leg in the book, and the one that the vendor prices
        (running | past, running | {"start": TODAY}),
        ({"period": "Sep-26"}, {"period": "Sep-26", "nearby": 2}),
        ({"contract": "2026-12"}, {"contract": "2027-01"}),
    ]
    rows = []
    for number, (leg, theirs) in enumerate(mistaken):
        terms = {"strike": 76.0, "maturity": leg.get("end", "2026-09-30")}
        option = pricing.Option(legs=[pricing.Leg("wti", 1, **theirs)], valuation_date=TODAY, **terms)
        quote = round(float(pricing.price(option, pricing.Futures(**market), "auto").price), 4)
        rows.append({"trade": f"T{number}", "asset": "wti", "kind": "call", "vendor": quote} | leg | terms)
    # On one contract the vendor's inputs give Black's formula.
    years = 141 / 365
    black = np.exp(-0.04 * years) * 76 * (2 * norm.cdf(0.5 * 0.4 * years**0.5) - 1)
    rows.append(rows[2] | {"trade": "T3", "vendor": round(black, 4), "vendor_forward": 76, "vendor_vol": 0.4})
    study = {"methods": ["cmm"], "book": {"trades": pd.DataFrame(rows), "quotes": ["vendor"]}}
    dataset = run(study | {"base": market | {"valuation_date": TODAY}})
    frame = sweep.explain(dataset, "vendor", 0.005, progress=False)
    assert frame["cause"].tolist() == ["fixings", "contract", "contract", "inputs"] and frame["matches"].all()


def test_one_pair_is_named_and_each_breach_is_in_one_sentence(run, tmp_path, capsys):
    """The stray quote on another pair asks for much the same move, which favours one of the whole book."""
    strikes = np.array([*range(6), *range(8, 20, 2)])
    quotes = kirk(strikes, np.array([0.92] * 6 + [0.9215] + [0.95] * 5)) * np.where(strikes == 18, -1, 1)
    study = spreads(quotes.round(4), strikes, asset_2=["wti"] * 6 + ["dubai"] * 6)
    study["base"] |= {"names": ["brent", "wti", "dubai"], "forward": [82, 78, 78]}
    run(study | {"base": study["base"] | {"volatility": [0.3, 0.33, 0.33]}}, tmp_path / "s")
    answer = command(capsys, "explain", tmp_path / "s", "--pricer", "vendor", "--tolerance", 0.1)
    for words in (
        "in 8 of 12 trades",
        "On 6 trades the prices of vendor imply a correlation of 0.92 between brent and wti; yours is 0.95.",
        "On 1 trade vendor gives the price with its sign reversed.",
        "On 4 trades within the tolerance vendor prices by ext_kirk",
        "On 1 trade no cause was found.",
        "ext_kirk: ",
    ):
        assert words in " ".join(answer.out.split())


def test_a_vendor_for_whom_todays_fixing_is_past(run):
    """One fixing is left after today's, so Black's formula gives the quotes."""
    width = 0.3 * 0.5**0.5

    def call(strike):
        d = np.log(80 / strike) / width + width / 2
        return 80 * norm.cdf(d) - strike * norm.cdf(d - width)

    trades = {"trade": ["kept", "omitted", "zero"], "asset": "wti", "weight": 1, "kind": "call"}
    trades |= {"fixing_times": "-0.1; 0; 0.5", "past_average": 70, "maturity": 0.5, "strike": [75, 75, 25]}
    trades["vendor"] = np.round([call(3 * 75 - 2 * 70) / 3, call(75), call(3 * 25) / 3], 5)
    study = {"methods": ["cmm"], "book": {"trades": pd.DataFrame(trades), "quotes": ["vendor"]}}
    dataset = run(study | {"base": {"names": ["wti"], "forward": [80], "volatility": [0.3]}})
    frame = sweep.explain(dataset, "vendor", 0.005, progress=False)
    assert set(frame["cause"]) == {"fixings"} and frame["detail"].nunique() == 3 and frame["matches"].all()


def test_a_method_that_errs_in_two_ways_gets_a_sentence_for_each():
    parts = {"approximation": [-9.0, 0.01, 0.01], "convention": [-1.0, 0.49, 0.49], "unexplained": 0.0}
    rows = {"cause": "method", "method": "kirk_atm", "detail": "the price of kirk_atm", "matches": True}
    frame = pd.DataFrame(parts | rows | {"error": [-10, 0.5, 0.5]})
    frame.attrs["pricer"] = "vendor"
    words = "vendor prices by kirk_atm, to within its rounding;"
    assert causes.findings(frame) == [
        f"On 2 trades {words} 98% of its effect is the smile convention.",
        f"On 1 trade {words} 90% of its effect is the approximation.",
    ]


def test_trades_with_another_cause_do_not_vouch_for_a_stray_quote(run):
    """On a spread, higher volatilities give nearly the prices of a lower correlation."""
    strikes = np.array([*np.linspace(0, 3, 9), -30])
    wider = spreads([0.0], [-30])
    wider["base"]["volatility"] = [0.3 * 1.25, 0.33 * 1.25]
    quotes = np.round([*kirk(strikes[:9], 0.92), run(wider)["reference"].item()], 4)
    frame = sweep.explain(run(spreads(quotes, strikes)), "vendor", 0.001, progress=False)
    assert frame["cause"].tolist() == ["correlation"] * 9 + ["unknown"]
