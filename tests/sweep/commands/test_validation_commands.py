import json

import numpy as np
import pytest
from scipy.stats import norm

import store
from store._format.layout import NO_QUOTE, OK
from sweep._engine.refine import tightened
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
    assert tightened(dataset, rough).attrs["passed"] and snapshot(tmp_path / "s") == before
