import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import store
from store._format.layout import FAILED, NOT_APPLICABLE, OK
from store._queries.comparing.evidence import gather
from sweep._present.report import write_report, write_validation
from sweep._present.report.charts import charts_of
from sweep._present.report.labels import place_labels
from testbed.synthetic import along, make_store

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --virtual-time-budget=5000"
)
ODD = "</script><img src=x><b>$x_$ %{z}"
AXES = {"case": ["a", ODD], "n_assets": [2, 4, 8], "strike": [0.0, 10.0, 20.0, 30.0]}
SIZE = along(AXES, "n_assets")
ERRORS = {"good": 0.001 * SIZE**2 * 2 ** (along(AXES, "strike") / 10), ODD: 0.1, "poor": -1.0}
NO_REFERENCE = {
    "price": 1.0,
    "reference": np.nan,
    "reference_stderr": np.nan,
    "reference_status": NOT_APPLICABLE,
}


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    seconds = 1e-6 * np.array([SIZE**3, SIZE**2, SIZE])
    path = tmp_path_factory.mktemp("report") / "store"
    errors = ERRORS | {"good": ERRORS["good"] / 2}
    return make_store(path, AXES, errors, seconds=seconds, latency=10 * seconds, study={"name": ODD})


def prose(dataset, folder, **options):
    write_report(dataset, folder / "report.html", **options)
    return main_text(folder)


def main_text(folder):
    main = (folder / "report.html").read_text(encoding="utf-8").partition("<main>")[2].partition("</main>")[0]
    return html.unescape(re.sub("<.*?>", "", main))


def chromium_flags(folder):
    flags = [*FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    return flags


def browse(folder, style=""):
    if CHROMIUM is None:
        pytest.skip("needs chromium on PATH")
    page, probe = folder / "report.html", Path(__file__).with_name("report_probe.js").read_text()
    content = page.read_text(encoding="utf-8").replace(
        "</head>", f"<script>{probe}</script><style>{style}</style></head>", 1
    )
    page.write_text(content, encoding="utf-8")
    flags = [*chromium_flags(folder), "--window-size=1100,800", "--dump-dom"]
    run = subprocess.run([CHROMIUM, *flags, page.as_uri()], capture_output=True, text=True, timeout=180)
    seen = json.loads(unquote(re.search("PROBE(%.*?)PROBE", run.stdout)[1]))
    assert seen["errors"] == [] and seen["injected"] == 0
    for states in (seen["first"], *seen["pickers"].values()):
        assert all(state["marks"] for state in states.values())
    return seen


def test_it_opens_with_the_answer_in_basis_points(full, tmp_path):
    text = prose(full, tmp_path)
    # The mean of n^4 is 1456, that of 4^(strike / 10) is 21.25, and the notional is 100.
    rms = 100 * 0.0005 * np.sqrt(1456 * 21.25)
    opening = text.partition("Ranking")[0]
    assert f"good{rms:.2f}+25.6195 µs{ODD}10.0+10.028 µspoor100-1004.67 µs" in opening
    assert (
        "That is 100 here, and the average price is 1,000 bp" in opening and "fastest for good, as n3" in text
    )


def test_a_method_that_skips_hard_cases_is_neither_advised_nor_plotted(tmp_path):
    errors = {
        "skips": np.where(SIZE == 8, np.nan, 0.001),
        "whole": 0.1,
        "pairs": np.where(SIZE == 2, 1e-4, np.nan),
    }
    built_in = {label: {"name": "ebs"} for label in errors}
    dataset = make_store(tmp_path / "s", AXES, errors, n_terms=SIZE, about=built_in)
    pairs, wider = prose(dataset, tmp_path).partition("Each table")[0].split("Wider spreads")
    assert "timepairs0.0100" in pairs and "timewhole10.0" in wider and "priced: skips (50%)" in wider
    charts = charts_of(gather(dataset, None, "price", "bp"))
    assert [charts["methods"][point["method"]] for point in charts["work"]["panels"][1]["points"]] == [
        "whole"
    ]


def test_an_own_method_is_in_the_opening_table_and_the_map_opens_on_resolved_errors(tmp_path):
    errors = {"auto": 1e-7, "cmm": 0.01, "mine": 0.5}
    about = {"mine": {"name": "desk:mine"}, "cmm": {"summary": "conditional moments"}}
    dataset = make_store(tmp_path / "s", AXES, errors, about=about)
    opening = prose(dataset, tmp_path).partition("Ranking")[0]
    assert "mine50.0" in opening and "Called from Python: mine." in opening
    assert "cmmconditional moments" in opening
    charts = charts_of(gather(dataset, None, "price", "bp"))
    assert charts["methods"][charts["maps"]["method"]] == "cmm"


@given(st.integers(0, 2**32), st.integers(2, 25))
def test_no_optional_name_covers_a_point_or_another_name(seed, count):
    spots = np.random.default_rng(seed).uniform(30, 240, (count, 2))
    offsets = place_labels(spots, ["name"] * count, [False] * count, (270, 270), 10)
    centres = np.array([spot + offset for spot, offset in zip(spots, offsets, strict=True) if offset])
    half = np.array([12, 5])
    assert len(centres) and not (np.abs(centres[:, None] - spots) < half).all(axis=-1).any()
    assert (np.abs(centres[:, None] - centres) < 2 * half).all(axis=-1).sum() == len(centres)


def test_on_a_phone_no_table_is_cut_and_winners_differ_in_colour(tmp_path):
    errors = {f"a_long_name_{n}": np.where(np.arange(2) == n / 18, 1e-3, 1.0 + n) for n in range(19)}
    prose(make_store(tmp_path / "s", {"strike": [0.0, 1.0]}, errors), tmp_path, unit="price")
    seen = browse(tmp_path, "body { width: 390px; }")
    assert seen["cut"] == 0 and len(set(seen["first"]["best"]["colors"])) == 2


def test_the_validation_report(tmp_path):
    errors = {ODD: np.where(np.arange(60) < 50, 0.001, 0.05), "fine": 1e-5}
    notes = {"inputs": [{"key": "book.trades", "file": "t.csv", "sha256": "ab" * 32}]}
    dataset = make_store(
        tmp_path / "s",
        {"trade": [f"T{n}" for n in range(60)]},
        errors,
        hedge=np.linspace(0, 0.9, 60),
        notes=notes,
    )
    write_validation(
        dataset, store.check(dataset, ODD, 1, unit="bp"), ["Its origin."], tmp_path / "report.html"
    )
    text = main_text(tmp_path)
    assert f"FAIL {ODD} is off by more than 1 bp of notional in 10 of 60 trades." in text
    assert all(
        words in text for words in ("T59+5.00", "Limits for", "throughout: fine.", "ab" * 32, "origin")
    )
    assert browse(tmp_path)["first"]["feature0"]["marks"] == 60


def test_plots_are_drawn_and_pickers_work(full, tmp_path):
    prose(full, tmp_path, unit="price")
    seen = browse(tmp_path)
    assert set(seen["first"]) == {"errors", "best", "work0", "runtime", "precision"}
    pickers, good = seen["pickers"], ERRORS["good"][0] / 2
    np.testing.assert_allclose(10.0 ** np.array(pickers["errors-method"]["good"]["z"]), good)
    np.testing.assert_allclose(10.0 ** np.array(pickers["errors-method"][ODD]["z"]), 0.1)
    assert np.shape(pickers["errors-y"]["case"]["z"]) == (2, 4)
    assert np.shape(pickers["errors-x"]["case"]["z"]) == (3, 2)
    assert ODD in pickers["errors-y"]["all methods"]["text"] and ODD in seen["first"]["work0"]["text"]
    # It loses only with 8 assets at the two highest strikes, and is also in the legend.
    assert pickers["best-x"]["strike"]["text"].count("good") == 12 - 2 + 1
    assert len({str(state["text"]) for state in pickers["runtime-timing"].values()}) == 2


def test_one_axis_of_a_partial_store_with_failures(tmp_path):
    axes = {"strike": np.arange(100.0)}
    status = np.array([[OK], [FAILED], [OK]])
    dataset = make_store(
        tmp_path / "s", axes, {"a": 0, "b": 1, "c": 1}, chunks={"strike": 50}, skip=[1], status=status
    )
    text = prose(dataset, tmp_path)
    assert "partial: 50 of 100" in text and "<b>it broke</b>" in text and "timea<0.00010" in text
    assert set(browse(tmp_path)["first"]) == {"errors", "best", "work0", "precision"}


def test_no_reference(tmp_path):
    text = prose(make_store(tmp_path / "s", AXES, ERRORS, **NO_REFERENCE), tmp_path)
    assert "There is no reference" in text and "good is the fastest, at 1 µs per price against 3 µs" in text
    assert set(browse(tmp_path)["first"]) == {"runtime"}


@pytest.mark.parametrize(
    ("axes", "options", "words"),
    [
        ({}, {}, "timea50.0+50.0"),
        (AXES, {"skip": [0]}, "nothing to report"),
        (AXES, {"status": FAILED}, "No method gave a price"),
    ],
)
def test_stores_with_little_to_say(tmp_path, axes, options, words):
    assert words in prose(make_store(tmp_path / "s", axes, {"a": 0.5}, **options), tmp_path, figures=tmp_path)


def test_the_page_stays_small(tmp_path):
    rng = np.random.default_rng(0)
    axes = {
        "case": [f"{n} {'long name ' * 50}" for n in range(60)],
        "n_assets": np.arange(2, 26),
        "rate": np.arange(4.0),
    }
    errors = {f"{n}{'m' * 300}": rng.lognormal(-9, 3, (60, 24, 4)) for n in range(70)}
    study = {"base": {"correlation": rng.random((300, 300)).tolist()}}
    assert "Shortened here" in prose(make_store(tmp_path / "s", axes, errors, study=study), tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 10e6


def test_figures(full, tmp_path):
    written = write_report(full, None, tmp_path, "svg")
    assert {path.stem for path in written} == {
        "errors",
        "best-method",
        "work-precision",
        "runtime",
        "latency",
    }
    assert all(ElementTree.parse(path).getroot().tag.endswith("svg") for path in written)
    picture = write_report(full, None, tmp_path, "png", where=["pricer=good", "n_assets=2"])[0]
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_figures_of_a_greek_leave_those_of_the_price_alone(tmp_path):
    greek = {"rho": 2.0, "rho_reference": 1.0, "rho_reference_stderr": 0.0}
    dataset = make_store(tmp_path / "s", {"strike": [0.0, 1.0]}, {"a": 1}, greeks={"rho": False}, **greek)
    written = write_report(dataset, None, tmp_path, "pdf", quantities=["price", "rho"])
    assert [path.stem for path in written] == ["errors", "work-precision", "rho-errors", "rho-work-precision"]
    assert all(path.read_bytes().startswith(b"%PDF") for path in written)
