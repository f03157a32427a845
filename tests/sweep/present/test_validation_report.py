"""The validation report of a book, as a page, on paper and as a workbook."""

import html
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import norm

from sweep._present.report import book
from sweep._present.report.assumptions import Assumptions
from tests.studies import command
from tests.sweep.present.test_report import CHROMIUM, chromium_flags

NAMES = ["=1+1", "007", "2026-05-12", "<b>T\x07", "E5"]
STRIKES, QUANTITIES = np.array([70.0, 75, 80, 85, 90]), np.array([1000, -2000, 3000, 4000, 500])


def black(scale=1.0, kind=1):
    """A year of 365 days on a forward of 80, with no discounting."""
    width = 0.3 * scale
    d = np.log(80 / STRIKES) / width + width / 2
    return kind * (80 * norm.cdf(kind * d) - STRIKES * norm.cdf(kind * (d - width)))


QUOTES = np.where(STRIKES == 70, black(kind=-1), black()).round(4) + 0.31 * (STRIKES == 85)


@pytest.fixture
def write(run, tmp_path, capsys):
    """The report on five calls. The first is quoted as a put, and the fourth is off for no reason."""
    table = {
        "trade": NAMES,
        "asset": "wti",
        "weight": 1,
        "strike": STRIKES,
        "kind": "call",
        "expiry": "2027-05-12",
    }
    table |= {"quantity": QUANTITIES, "desk": "+crude", "vendor": QUOTES, "comment": "seen"}
    study = {
        "methods": ["levy"],
        "book": {"trades": pd.DataFrame(table), "quotes": ["vendor"]},
        "base": {"valuation_date": "2026-05-12", "names": ["wti"], "forward": [80], "volatility": [0.3]},
        "grid": {"volatility_scale": [0.9, 1.0, 1.2]},
    }
    run(study, tmp_path / "s")

    def write(name):
        options = ("--pricer", "vendor", "--tolerance", 5, "--unit", "bp", "--out", tmp_path / name)
        answer = command(capsys, "check", tmp_path / "s", *options)
        assert answer.code == 1 and "Wrote" in answer.err, answer.err
        return tmp_path / name

    return write


def test_the_page(write):
    page = write("report.html").read_text(encoding="utf-8")
    sections = {
        name: html.unescape(re.sub("<.*?>", " ", body.replace("<wbr>", "")))
        for name, body in re.findall("<h2>(.*?)</h2>(.*?)</section>", page, re.DOTALL)
    }
    assert list(sections)[:3] == ["Verdict", "Model", "Breaches"] and "<b>T" not in page
    opening = " ".join(sections["Verdict"].split())
    for words in (
        "FAIL vendor is off by more than 5 bp of notional in 2 of 5 trades.",
        "reached without a smile",
        "Valuation date 2026-05-12",
        f"Value by vendor {QUOTES @ QUANTITIES:,.0f} Value by the reference {black() @ QUANTITIES:,.0f}",
        "Columns left unread 1",
        "a put for a call -10,000 unknown +1,240",
    ):
        assert words in opening
    breach = "=1+1 +crude bought call on wti, strike 70, paid on 2027-05-12"
    assert breach in " ".join(sections["Breaches"].split()) and "kind: a put for" in sections["Breaches"]
    low, today, high = (black(scale) @ QUANTITIES for scale in (0.9, 1, 1.2))
    assert f"0.9 to 1.2 {low:,.0f} {today:,.0f} {high:,.0f}" in " ".join(sections["Stresses"].split())
    appendix = sections.pop("Appendix")
    assert "comment" in appendix and "sweep limits" in appendix
    assert not re.search("comment|--|sweep ", " ".join(sections.values()))


def test_the_workbook_has_numbers_and_keeps_text_as_text(write):
    workbook = openpyxl.load_workbook(write("report.xlsx"))
    assert {"Verdict", "Model", "Breaches", "Stresses", "Appendix", "Trades"} <= set(workbook.sheetnames)
    assert not any(cell.data_type == "f" for sheet in workbook for row in sheet for cell in row)
    headings, *rows = workbook["Trades"].values
    trades = pd.DataFrame(rows, columns=headings)
    assert trades["trade"].tolist() == [*NAMES[:3], "<b>T\\x07", "E5"] and set(trades["desk"]) == {"+crude"}
    np.testing.assert_allclose(trades["money_error"], (QUOTES - black()) * QUANTITIES, atol=0.01)
    assert any(row[0] == "=1+1" and -10_000 in row for row in workbook["Breaches"].values if row)


@pytest.mark.skipif(not CHROMIUM or not shutil.which("pdftotext"), reason="needs chromium and pdftotext")
def test_it_prints_to_a4_with_nothing_cut(write, tmp_path):
    page, paper = write("report.html"), tmp_path / "report.pdf"
    flags = [*chromium_flags(tmp_path), "--window-size=1400,900", f"--print-to-pdf={paper}"]
    subprocess.run(
        [CHROMIUM, *flags, "--no-pdf-header-footer", page.as_uri()], capture_output=True, timeout=180
    )
    boxes = subprocess.run(
        ["pdftotext", "-bbox", paper, "-"], capture_output=True, text=True, check=True
    ).stdout
    assert {round(float(width)) for width in re.findall('page width="(.*?)"', boxes)} == {595}
    assert max(map(float, re.findall('xMax="(.*?)"', boxes))) < 595 - 14 / 25.4 * 72
    assert all(f">{word}<" in boxes for word in ("kind:", "unknown:", "+1,240", "moneyness"))


@pytest.mark.parametrize(
    ("study", "topic", "words"),
    [
        ({"base": {"smile": [{"asset": "a"}]}}, "Dependence", "Gaussian copula at the study's correlations"),
        ({"base": {"smile_convexity": 0.0}}, "Smile", "None"),
        ({"grid": {"smile_convexity": [0, 1]}}, "Smile", "the convexity varied by the study"),
        ({"base": {"model": "heston"}}, "Smile", "That of the model"),
        ({"base": {"futures": [{}], "correlation_decay": 0}}, "Forward curve", "perfectly correlated"),
        (
            {"base": {"futures": [{}], "asset_names": ["a", "b"], "volatility_decay": [0.5, 0.8]}},
            "Forward curve",
            "0.5 for a and 0.8 for b",
        ),
    ],
)
def test_the_model_in_words(study, topic, words):
    assumed = Assumptions(study, None)
    assert words in assumed.in_words()[topic]
    assert assumed.lacks_smile == (words == "None" or topic == "Forward curve")


def test_a_total_among_unit_prices_leaves_the_other_causes_visible():
    rows = {"cause": ["scale", "kind"], "value": [4000.0, 7], "reference": [4.0, 5], "quantity": 1000}
    explained = pd.DataFrame(rows | {"money_error": [3_996_000.0, 2000]})
    explained.attrs["pricer"] = "vendor"
    assert list(book.values(explained).values())[-1].startswith("+2,000 net")
    amounts = explained.set_index("cause")["money_error"]
    picture = book.picture(pd.DataFrame({"net": amounts, "gross": amounts}))
    assert 'width="50.00%"' in picture and "+3,996,000" in picture and "cut short" in picture
