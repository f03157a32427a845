"""The methods' names, their sources, and the tables made from them."""

import re

import numpy as np
import pytest

import pricing
from pricing._registry import ALIASES, METHODS, RELATED, lookup
from pricing._sources import SOURCES
from testbed.markets import black
from tests.studies import command

MARKET = pricing.GBM(spot=[100, 90], volatility=[0.3, 0.2], correlation=0.5)


@pytest.mark.parametrize("name", METHODS)
def test_every_source_has_a_full_citation(name):
    source = lookup(name).source
    for key in SOURCES:
        source = source.replace(key, "")
    assert not re.search(r"\(\d{4}", source), "add it to pricing/_sources.py"
    assert lookup(name).name == name


def test_other_names_lead_to_methods_and_hide_none():
    assert {*ALIASES.values(), *RELATED.values()} <= set(METHODS)
    assert len({*METHODS, *ALIASES, *RELATED}) == len(METHODS) + len(ALIASES) + len(RELATED)


@pytest.mark.parametrize(
    ("name", "method"),
    [("kirk", "ext_kirk"), ("Bjerksund-Stensland", "ebs"), ("Deng Li Zhou", "sob_weighted")],
)
def test_an_alias_runs_its_method(name, method):
    option = pricing.Option([1, -1], 15, 1)
    assert pricing.price(option, MARKET, name).price == pricing.price(option, MARKET, method).price > 0


def test_margrabe_is_his_formula():
    expected = black(100, 90, np.sqrt(0.09 + 0.04 - 0.06))
    assert pricing.price(pricing.Option([1, -1], 0, 1), MARKET, "margrabe").price == pytest.approx(expected)


def test_turnbull_wakeman_is_quantlibs_engine():
    ql = pytest.importorskip("QuantLib")
    today, year = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, year)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.3, year)),
    )
    days, payoff = [73, 146, 219, 292, 365], ql.PlainVanillaPayoff(ql.Option.Call, 105)
    theirs = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, [today + day for day in days], payoff, ql.EuropeanExercise(today + 365)
    )
    theirs.setPricingEngine(ql.TurnbullWakemanAsianEngine(process))
    option = pricing.Option(1, 105, 1, fixing_times=np.divide(days, 365))
    ours = pricing.price(option, pricing.GBM(spot=100, volatility=0.3, rate=0.04), "turnbull_wakeman")
    assert ours.price == pytest.approx(theirs.NPV(), abs=1e-10)


@pytest.mark.parametrize(
    ("name", "mend"),
    [
        ("Curran", "nearest method is 'beisser'"),
        ("kirks", "did you mean 'kirk'"),
        ("xyzzy", "choose from sob,"),
    ],
)
def test_an_unknown_name_is_refused_with_a_mend(name, mend):
    with pytest.raises(pricing.InputError, match=mend):
        pricing.price(pricing.Option([1, -1], 15, 1), MARKET, name)


def test_the_command_shows_one_method_with_its_citations(capsys):
    shown = " ".join(command(capsys, "methods", "kirk").out.split())
    assert shown.startswith("ext_kirk:") and SOURCES["Kirk (1995)"] in shown
    refused = command(capsys, "methods", "curran")
    assert refused.code == 2 and "beisser" in refused.err
