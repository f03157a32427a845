"""Smiles in studies: their tables, books and axes, users' methods, and what is shown of them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import pricing
from sweep import StudyError
from sweep._study.study_file.load import load
from tests.studies import NO_REFERENCE, assert_same_results, command, save

ATM, MONEYNESS = ({"name": "ebs", "smile": convention} for convention in ("atm", "moneyness"))
WIDE = "asset,expiry,90%,100%,110%\na,1,0.27,0.24,0.22\nb,1,0.33,0.3,0.29\n"
SVI = [
    {"asset": "a", "expiry": 1.0, "a": 0.04, "b": 0.1, "rho": -0.4, "m": 0, "sigma": 0.3},
    {"asset": "b", "expiry": 1.0, "a": 0.02, "b": 0.08, "rho": -0.3, "m": 0, "sigma": 0.25},
]


def black(forward, strike, stdev):
    d = np.log(forward / strike) / stdev + stdev / 2
    return forward * ndtr(d) - strike * ndtr(d - stdev)


def spread(smile, base=None, **top):
    fixed = {"names": ["a", "b"], "forward": [100, 96], "weights": [1, -1], "correlation": 0.5, "rate": 0.05}
    fixed |= {"maturity": 1.0, "strike": 4, "smile": smile} | (base or {})
    fixed = {key: value for key, value in fixed.items() if value is not None}
    return {"methods": [ATM], "base": fixed, "reference": NO_REFERENCE} | top


@pytest.fixture
def file(tmp_path):
    def write(text, name="smiles.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return str(tmp_path / name)

    return write


def quotes_of(study):
    return [(fit["moneyness"], fit["quoted"]) for fit in load(study).notes["smiles"]]


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        "Ticker;Tenor;90,0%;ATM;110%\nA;12M;27%;24%;22%\nB;1Y;33%;30%;29%\n",
        "name,expiry,90% (%),100% (%),110% (%),120% (%)\na,1,27,24,22,\nb,1,33,30,29,#N/A\n",
        "asset,expiry,90,100,110,86.4,96,105.6\na,1,.27,.24,.22,,,\nb,1,,,,.33,.3,.29\n",
        "asset,expiry,Moneyness (%),Implied Vol (%)\na,1,90,27\na,1,100,24\na,1,110,22\n"
        "b,1,90,33\nb,1,100,30\nb,1,110,29\n",
        "asset,expiry (days),strike,delta,vol\na,365,90,.7,.27\na,365,100,.5,.24\na,365,110,.4,.22\n"
        "b,365,86.4,.7,.33\nb,365,96,.5,.3\nb,365,105.6,.4,.29\n",
    ],
)
def test_tables_are_read_as_they_are_exported(file, text):
    places = [0.9, 1.0, 1.1]
    assert quotes_of(spread(file(text))) == [(places, [0.27, 0.24, 0.22]), (places, [0.33, 0.3, 0.29])]


def test_deltas_are_read_long_and_wide_from_files_and_frames(file):
    wide = file("asset,expiry,25P,ATM,25 Call\na,1,.27,.24,.22\nb,1,.33,.3,.29\n")
    long = pd.DataFrame({"asset": list("aaabbb"), "expiry": 1.0, "delta": [-25, "ATM", "25C"] * 2})
    long["vol"] = [0.27, 0.24, 0.22, 0.33, 0.3, 0.29]
    assert quotes_of(spread(wide)) == quotes_of(spread(long)) == quotes_of(spread(pd.read_csv(wide)))
    strikes = np.array(quotes_of(spread(wide))[0][0])
    stdevs = np.array([0.27, 0.24, 0.22])
    assert ndtr(-np.log(strikes) / stdevs + stdevs / 2) == pytest.approx([0.75, 0.5, 0.25], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "base", "message"),
    [
        ("asset,expiry,ATM,25RR,25BF\na,1,.2,.01,.002\n", {}, "risk reversals"),
        ("asset,expiry,Delta (spot),vol\na,1,.25,.2\n", {}, "forward deltas"),
        ("asset,expiry,delta,type,vol\na,1,25,put,.2\n", {}, "line 2.* says put"),
        ("asset,expiry,10,25,50,75,90\na,1,.2,.2,.2,.2,.2\n", {}, "line 2.*look like deltas"),
        ("asset,expiry,25%,ATM,75%\na,1,.2,.2,.2\n", {}, "look like deltas"),
        ("asset,expiry,25D,ATM,75D\na,1,.2,.2,.2\n", {}, "a call's or a put's"),
        ("asset,expiry,ATM\na,1,24\n", {}, "line 2.*write 24%"),
        ("asset,expiry,a,b,rho,m,sigma\na,1,-.041,.1331,.306,.3586,.4153\n", {}, "line 2.*negative density"),
        ("asset,expiry,price\na,1,3\n", {}, "no volatility is quoted"),
        ("expiry,ATM\n1,.2\n", {}, "no column 'asset'"),
        ("asset,expiry,ATM\na,1,.2\n", {}, "b has no smile, and no volatility"),
        ("asset,expiry,ATM\nx,1,.2\n", {"volatility": 0.2}, "has none of the assets"),
        ("asset,expiry,ATM\na,2027-01-04,.2\nb,1,.2\n", {}, "needs valuation_date"),
        (WIDE, {"volatility": 0.2}, "volatility: would have no effect"),
        (WIDE, {"model": "merton"}, "volatility: is missing"),
        (WIDE, {"fx": "quanto"}, "cannot be used with a smile"),
        (WIDE, {"smile": None, "volatility": 0.2, "smile_skew": -0.5}, "needs smile_convexity"),
    ],
)
def test_mistakes_are_refused_with_their_cause(file, text, base, message):
    with pytest.raises(StudyError, match=message):
        load(spread(file(text), base))


def test_smiles_of_different_forms_come_from_several_files(file):
    wide = file("asset,expiry,90%,100%,110%\na,1,.27,.24,.22\n", "a.csv")
    long = "expiry,strike,vol\n1,86.4,.33\n1,96,.3\n1,105.6,.29\n"
    named = pd.read_csv(file(long, "b.csv")).assign(asset="b")
    wanted = quotes_of(spread(file(WIDE)))
    assert quotes_of(spread([wide, named])) == wanted
    assert quotes_of(spread({"a": wide, "b": file(long, "b.csv")})) == wanted
    with pytest.raises(StudyError, match="holds several assets"):
        load(spread({"a": file(WIDE)}))


def test_moneyness_without_its_percent_sign_is_warned_of(file):
    warnings = load(spread(file(WIDE.replace("%", "")))).notes["warnings"]
    assert any("read as strikes; if they are moneyness, write 90%" in text for text in warnings)


def test_a_smile_finds_its_commodity(file):
    gas = "contract,expiry,price,vol\nNGZ6,2026-11-25,3.5,.5\n"
    both = gas + "CLZ6,2026-11-20,70,.3\n"

    def labels(futures, smile):
        base = {"valuation_date": "2026-09-01", "futures": file(futures, "futures.csv"), "smile": smile}
        base |= {"legs": [{"asset": "NG", "weight": 1}], "maturity": "2026-11-20", "strike": 3.5}
        return [fit["label"] for fit in load({"methods": [ATM], "base": base}).notes["smiles"]]

    months = file("Month,25P,ATM,25C\nDec-26,.55,.58,.63\n")
    assert labels(gas, months) == labels(both, {"NG": months}) == ["NG 2026-12"]
    with pytest.raises(StudyError, match="names no commodity"):
        labels(both, months)
    with pytest.raises(StudyError, match="'CLZ6' is no contract of NG"):
        labels(both, file("Product,Contract,ATM\nNG,CLZ6,.3\n"))


def test_a_store_reopens_with_its_smiles(run, file, tmp_path, capsys):
    study = spread(file(WIDE), {"strike": None}, grid={"strike": [4, 70], "volatility_scale": [1, 2]})
    first = run(study | {"methods": ["ebs", ATM, MONEYNESS]}, tmp_path / "first.zarr")
    (tmp_path / "smiles.csv").unlink()
    assert_same_results(first, run(str(tmp_path / "first.zarr")))
    assert first.pricer.values.tolist() == ["ebs", "ebs_atm", "ebs_moneyness"]
    assert (first.status.sel(pricer="ebs") == pricing.Status.NOT_APPLICABLE).all()
    flat = pricing.GBM(forward=[100, 96], volatility=[0.48, 0.6], correlation=0.5, rate=0.05)
    wanted = pricing.price(pricing.Option([1, -1], [4, 70], 1.0), flat, "ebs").price
    assert first.price.sel(pricer="ebs_atm", volatility_scale=2).values == pytest.approx(wanted, abs=1e-3)
    assert first.beyond_quotes.sel(volatility_scale=1).values.tolist() == [0, 1]
    assert "beyond the quotes" in first.attrs["warnings"]
    assert command(capsys, "report", tmp_path / "first.zarr", "--out", tmp_path / "r.html").code == 0
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<polyline") == 2


def test_a_book_has_assets_with_and_without_a_smile(run, file):
    trades = "trade,asset,weight,strike,expiry\nA,a,1,90,1\nB,b,1,105.6,1\nC,c,1,50,1\nFAR,a,1,150,1\n"
    base = {"assets": file("name,forward,vol\na,100,\nb,96,\nc,50,0.4\n", "market.csv"), "smile": file(WIDE)}
    methods = ["levy", {"name": "levy", "smile": "moneyness"}]
    book = {"trades": file(trades, "trades.csv")}
    found = run(
        {
            "methods": methods,
            "book": book,
            "base": base | {"correlation": 0, "kind": "call"},
            "reference": NO_REFERENCE,
        }
    )
    wanted = black(*np.array([(100, 90, 0.27), (96, 105.6, 0.29), (50, 50, 0.4), (100, 150, 0.22)]).T)
    assert found.price.sel(pricer="levy_moneyness").values == pytest.approx(wanted, abs=1e-3)
    assert found.price.sel(pricer="levy").notnull().values.tolist() == [False, False, True, False]
    assert json.loads(found.attrs["warnings"])[0].startswith("smile: FAR rests")


def test_a_contracts_smile_takes_the_place_of_its_volatility(run, file):
    futures = "commodity,contract,expiry,option_expiry,price\ngas,Dec-26,2026-11-25,2026-11-20,3.5\n"
    base = {"valuation_date": "2026-09-01", "futures": file(futures, "futures.csv"), "maturity": "2026-11-20"}
    base |= {"smile": file("commodity,contract,3,3.5,4\ngas,Z26,.55,.58,.63\n"), "volatility_decay": 2.0}
    base |= {"legs": [{"asset": "gas", "weight": 1, "contract": "Dec-26"}]}
    found = run({"methods": [MONEYNESS], "base": base, "grid": {"strike": [3, 4]}})
    wanted = black(3.5, np.array([3, 4]), np.array([0.55, 0.63]) * np.sqrt(80 / 365))
    assert found.price.values[0] == pytest.approx(wanted, abs=2e-5)
    assert found.reference.values == pytest.approx(wanted, abs=2e-5)


def test_a_case_may_have_a_volatility_in_place_of_the_smile(run):
    found = run(
        spread(SVI, methods=["ebs", ATM], cases=[{"name": "smile"}, {"name": "flat", "volatility": 0.2}])
    )
    assert found.price.notnull().values.tolist() == [[False, True], [True, True]]


def test_skew_and_convexity_serve_grids_and_samples(run):
    sample = {"n": 2, "smile_skew": {"start": -0.6, "stop": 0.0, "each": True}}
    study = spread(None, {"volatility": 0.3, "strike": 20}, grid={"smile_convexity": [0, 1]}, sample=sample)
    found = run(study | {"methods": [MONEYNESS]}).isel(sample=1, pricer=0)
    skews = [found[f"smile_skew_{number}"].item() for number in (1, 2)]
    market = {"forward": [100, 96], "volatility": 0.3, "correlation": 0.5, "rate": 0.05}
    model = pricing.GBM(**market, smile_skew=skews, smile_convexity=[[0, 0], [1, 1]])
    assert found.price.values == pytest.approx(
        pricing.price(pricing.Option([1, -1], 20, 1.0), model, "ebs", smile="moneyness").price
    )


def own(option, model):
    assert model.smile is None and model.volatility_curve is None
    return pricing.price(option, model, "ebs").price


def with_its_own_setting(option, model, smile):
    return smile


@pytest.mark.parametrize("fixings", [[1.0], [0.5, 0.75, 1.0]])
def test_a_users_method_takes_a_convention(run, fixings):
    rows = [*SVI, SVI[0] | {"expiry": 0.5, "a": 0.01, "b": 0.07}]
    methods = [own, ATM, MONEYNESS, {"name": own, "smile": "atm"}, {"name": own, "smile": "moneyness"}]
    found = run(spread(rows, {"fixing_times": fixings, "strike": 15, "kind": "put"}, methods=methods))
    assert found.status.sel(pricer="own") == pricing.Status.NOT_APPLICABLE
    for convention in ("atm", "moneyness"):
        theirs, ours = found.price.sel(pricer=[f"own_{convention}", f"ebs_{convention}"]).values
        assert theirs == pytest.approx(ours, abs=1e-10)


def test_a_users_own_argument_named_smile_is_still_passed(run):
    study = spread(None, {"volatility": 0.2}, methods=[{"name": with_its_own_setting, "smile": 7.0}])
    assert run(study).price.item() == 7.0


def test_quantlibs_copula_and_pearson_engines(run):
    ql = pytest.importorskip("QuantLib")
    if not hasattr(ql, "GaussianCopulaSpreadEngine"):
        pytest.skip("this QuantLib is older than the engine")
    methods = [
        "quantlib:GaussianCopulaSpreadEngine",
        {"name": "quantlib:PearsonSpreadEngine", "smile": "atm"},
    ]
    found = run(spread(SVI, methods=[*methods, {"name": "icub", "smile": "atm"}]))
    true = 9.2927717  # by quadrature, from a separate implementation
    assert abs(found.price[0] - true) < 0.03 < abs(found.price[1] - true)  # the copula engine errs by 0.02
    assert found.price.values[1] == pytest.approx(found.price.values[2], abs=1e-7)


def test_plan_draws_quotes_fit_and_residuals(file, tmp_path, capsys):
    out = command(capsys, "plan", save(spread(file(WIDE)), tmp_path / "study.toml")).out
    assert "a at 1 years  24.00%       3  90% to 110%" in out
    picture = out[out.index("a at 1 years: quotes") : out.index("b at 1 years: quotes")]
    assert sum(line.partition("|")[2].count("o") for line in picture.splitlines()) == 6


def test_a_curve_file_serves_just_the_assets_without_a_smile(file):
    study = load(spread(SVI[:1], {"volatility_curve": file("time,b\n0.5,0.3\n2,0.2\n", "curve.csv")}))
    assert study.cases[0]["volatility_curve"]["values"] == [[0, 0], [0.3, 0.2]]


def test_a_contract_that_lacks_the_smile_of_its_neighbours_is_warned_of(file):
    futures = "contract,expiry,price,volatility\nNGZ6,2026-11-25,3.5,0.5\nNGF7,2026-12-29,4,0.6\n"
    base = {"valuation_date": "2026-09-01", "futures": file(futures, "futures.csv"), "volatility_decay": 0}
    base |= {"legs": [{"asset": "NG", "weight": 1, "period": "Nov-26"}], "maturity": "2026-11-30"}
    base |= {"smile": file("contract,25P,ATM,25C\nNGZ6,.55,.58,.63\n"), "strike": 3.6}
    [warning] = load({"methods": [ATM], "base": base}).notes["warnings"]
    assert warning.startswith("smile: has none for NG 2027-01")


def own_on_legs(option, model):
    return pricing.price(option, model, "ebs").price


own_on_legs.legs = own_on_legs.futures = True


def test_a_users_method_takes_a_convention_on_futures(run, file):
    futures = "contract,expiry,price\nNGZ6,2026-11-25,3.5\nNGF7,2026-12-29,4\n"
    base = {"valuation_date": "2026-09-01", "futures": file(futures, "futures.csv"), "volatility_decay": 1.5}
    base |= {"legs": [{"asset": "NG", "weight": 1, "period": "Nov-26"}], "maturity": "2026-11-30"}
    base |= {"smile": file("contract,25P,ATM,25C\nNGZ6,.55,.58,.63\nNGF7,.57,.6,.66\n"), "strike": 4.0}
    methods = [{"name": name, "smile": "moneyness"} for name in ("ebs", own, own_on_legs)]
    ours, *theirs = run({"methods": methods, "base": base, "reference": NO_REFERENCE}).price.values
    assert theirs == pytest.approx([ours, ours], abs=1e-10)
