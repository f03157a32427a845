import csv
import io
import json
import sys

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from store import StoreError
from store._format.layout import FAILED, IMPRECISE, NOT_APPLICABLE, OK
from sweep._commands.diff import diff
from sweep._commands.export import export
from sweep._commands.report import report
from sweep._commands.summary import Query, summary
from sweep._present.tables.overview import print_summary
from sweep._present.tables.table import Table, render
from testbed.synthetic import along, make_store

AXES = {"case": ["=1+1", "[/b], \x1b[31m"], "n_assets": [2, 4], "strike": [0.0, 10.0, 20.0]}
ERRORS = {"[red]good": 0.001 * (1 + along(AXES, "strike")), "poor": -0.5, "exact": 1e-7}
NO_REFERENCE = {
    "price": 1.0,
    "reference": np.nan,
    "reference_stderr": np.nan,
    "reference_status": NOT_APPLICABLE,
}

app = typer.Typer()
for command in (summary, export, diff, report):
    app.command()(command)


def sweep(*words):
    return CliRunner().invoke(app, list(map(str, words)), env={"COLUMNS": "80"}, catch_exceptions=False)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    narrow = {"pairs": np.where(along(AXES, "n_assets") == 2, 0.1, np.nan), "nowhere": np.nan}
    make_store(folder / "plain", AXES, ERRORS | narrow, reference_status=IMPRECISE)
    make_store(folder / "moved", AXES, ERRORS | {"poor": -0.501})
    make_store(folder / "timing", AXES, ERRORS, **NO_REFERENCE)
    make_store(folder / "empty", AXES, ERRORS, skip=[0])
    make_store(folder / "failed", AXES, ERRORS, status=FAILED, price=np.nan)
    make_store(folder / "point", {}, {"a": 0.5})
    return folder


def test_the_default_summary(stores):
    lines = [line.split() for line in sweep("summary", stores / "plain").stdout.splitlines()]
    assert lines[2] == ["1", "exact", "100%", "<1.1e-06", "(1.0e-07)", "(+1.0e-07)", "3", "us"]
    assert lines[3] == ["2", "[red]good", "100%", "1.37e-02", "2.10e-02", "+2.10e-02", "1", "us"]
    assert lines[5] == ["-", "pairs", "50%", "1.00e-01", "1.00e-01", "+1.00e-01", "4", "us"]
    assert ["[red]good", "+2.10e-02", "=1+1", "2", "20"] in lines
    text = " ".join(word for line in lines for word in line)
    assert "No price here from nowhere" in text and "imprecise in 12 of 12" in text and "searches for" in text


def test_each_kind_of_contract_has_one_table_with_failures_beside_errors(tmp_path):
    n = along(AXES, "n_assets")
    status = np.where(
        np.array([False, False, True])[:, None, None, None] & (along(AXES, "strike") > 0), FAILED, OK
    )
    errors = {"pairs": np.where(n == 2, 0.01, 0.3), "wide": 0.1, "fragile": 0.001}
    make_store(tmp_path, AXES, errors, n_terms=n, status=status)
    first, second = sweep("summary", tmp_path, "--unit", "bp").stdout.split("\n\n")[:2]
    assert first.startswith("Two-asset spreads: error in bp of notional on 6 scenarios")
    assert [line.split()[:5] for line in second.splitlines()[2:]] == [
        ["1", "wide", "100%", "10.0", "10.0"],
        ["2", "pairs", "100%", "30.0", "30.0"],
        ["-", "fragile", "33%", "67%", "0.100"],
    ]
    assert first.splitlines()[2].split()[:2] == ["1", "pairs"]


@pytest.mark.parametrize(
    ("error", "found"), [("absolute", "-3.00e-01"), ("bp", "-30.0"), ("estimate", "2.00e+01")]
)
def test_a_search_leads_with_its_lower_bounds(tmp_path, error, found):
    counts = {"evaluations": 500, "failed": 7, "growing": True}
    search = {"quantity": "price", "error": error, "methods": {"a": counts, "exact": counts}}
    given = {"error_estimate": [0.01, 0.1], "notes": {"search": search}}
    make_store(tmp_path, {"sample": [0, 1]}, {"a": [0.2, -0.3], "exact": 0}, **given)
    text = sweep("summary", tmp_path).stdout
    lines = [line.split() for line in text.splitlines()]
    assert lines[2][:3] == ["exact", "in", "noise"]
    assert lines[3] == ["a", found, "10", "0" if error == "estimate" else "1", "500", "7", "yes"]
    assert "lower bound" in text and "[search]" not in text


def test_markdown_and_latex(stores):
    markdown = sweep("summary", stores / "plain", "--format", "markdown").stdout
    assert "|:--|:--|--:|" in markdown and r"| 2 | \[red\]good | 100% | 1.37e-02 |" in markdown
    latex = sweep("summary", stores / "plain", "--format", "latex").stdout
    assert r"2 & {[}red]good & 100\% & $1.37 \times 10^{-2}$ &" in latex and r"1 $\mu$s \\" in latex
    assert latex.count(r"\begin{tabular}") == latex.count(r"\end{tabular}") == 2 and "\x1b" not in latex


def test_several_greeks(tmp_path):
    given = {
        f"{name}{part}": x
        for name in ("rho", "theta")
        for part, x in (("_reference", 1), ("_reference_stderr", 0))
    }
    make_store(tmp_path / "s", AXES, {"a": 0}, greeks={"rho": False, "theta": False}, rho=2, theta=4, **given)
    words = ("summary", tmp_path / "s", "--quantity", "rho,theta")
    assert "error of rho" in sweep(*words).stdout and "error of theta" in sweep(*words).stdout
    rows = json.loads(sweep(*words, "--format", "json").stdout)
    assert [(row["quantity"], row["bias"]) for row in rows] == [("rho", 1), ("theta", 3)]


def test_a_run_of_one_scenario_ends_with_prices_and_greeks(tmp_path, capsys):
    greeks = {"delta": [0.51, -0.25], "delta_reference": [0.5, -0.2], "delta_reference_stderr": 1e-5}
    notes = {"warnings": ["odd"]}
    print_summary(
        make_store(tmp_path, {"strike": [5.0]}, {"a": 0.5}, greeks={"delta": True}, notes=notes, **greeks)
    )
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["a", "10.50000000", "+5.00e-01", "-", "1", "us", "ok"] in lines
    assert (
        ["a", "0.51", "-0.25"] in lines and ["reference", "0.5", "-0.2"] in lines and lines[-1][-1] == "odd"
    )


def test_a_run_without_a_reference_ends_with_the_times(tmp_path, capsys):
    print_summary(make_store(tmp_path, AXES, {"a": 0, "b": 0}, **NO_REFERENCE))
    assert ["wider_spread", "b", "100%", "2", "us"] in map(str.split, capsys.readouterr().out.splitlines())


@pytest.mark.parametrize("query", list(Query))
@pytest.mark.parametrize("name", ["plain", "timing", "empty", "failed", "point"])
def test_every_query_on_every_kind_of_store(stores, name, query):
    if (name, query) == ("point", "scaling"):
        with pytest.raises(StoreError, match="does not vary"):
            sweep("summary", stores / name, "--query", query)
        return
    words = ["summary", stores / name, "--query", query, *["--tolerance", 0.1] * (query == "cheapest")]
    grouped = ["--by", "case"] * (query not in ("worst", "scaling") and name != "point")
    text = sweep(*words, *grouped).stdout
    assert text.strip() and "nan" not in text.lower() and "\x1b" not in text
    assert max(map(len, text.splitlines())) <= 80
    assert ("partial" in text) == (name == "empty")
    assert isinstance(json.loads(sweep(*words, "--format", "json").stdout, parse_constant=pytest.fail), list)


def test_data_goes_to_stdout_and_notes_to_stderr(stores):
    result = sweep(
        "summary", stores / "plain", "--by", "case,strike", "--where", "pricer=poor", "--format", "csv"
    )
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [row["case"] for row in rows[::3]] == ["'=1+1", AXES["case"][1]]
    assert {float(row["bias"]) for row in rows} == {-0.5} and "imprecise" in result.stderr


def test_tolerance_asks_for_the_cheapest(stores):
    result = sweep("summary", stores / "plain", "--tolerance", 0.015, "--by", "strike", "--format", "json")
    assert [row["pricer"] for row in json.loads(result.stdout)] == ["[red]good", "[red]good", "exact"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("summary --query cheapest", "needs --tolerance"),
        ("summary --tolerance -1", "positive"),
        ("summary --query worst --by strike", "--by does not apply"),
        ("summary --by strikes", "did you mean 'strike'"),
        ("summary --quantity delta", "`greeks`"),
        ("export --out x.xlsx", "must end in"),
        ("report", "say what to write"),
        ("report --out x.pdf", "must end in .html"),
    ],
)
def test_bad_options(stores, words, message):
    with pytest.raises(StoreError, match=message):
        sweep(*words.split(), stores / "plain")


@pytest.mark.parametrize(
    ("module", "words"),
    [("pyarrow.parquet", "export --out x.parquet"), ("matplotlib.figure", "report --figures x")],
)
def test_a_missing_extra_is_named(stores, monkeypatch, module, words):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(StoreError, match="its extra"):
        sweep(*words.split(), stores / "plain")


def test_exported_names_are_not_formulas(stores, tmp_path):
    assert sweep("export", stores / "plain", "--out", tmp_path / "x.csv").stdout == ""
    rows = list(csv.DictReader(io.StringIO((tmp_path / "x.csv").read_text())))
    assert len(rows) == 60 and {row["case"] for row in rows} == {"'=1+1", AXES["case"][1]}
    assert (rows[1]["pricer"], rows[1]["error"], rows[1]["reference_status"]) == ("poor", "-0.5", "imprecise")


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_a_damaged_store_exports_nothing(tmp_path, suffix):
    make_store(tmp_path / "s", AXES, ERRORS, status=OK)
    (tmp_path / "s/error/c.0.0.0.0").unlink()
    with pytest.raises(StoreError, match="--verify"):
        sweep("export", tmp_path / "s", "--out", tmp_path / f"x.{suffix}")
    assert [path.name for path in tmp_path.iterdir()] == ["s"]


@pytest.mark.parametrize(
    ("other", "options", "code", "words"),
    [
        ("plain", "", 0, "0 moved"),
        ("moved", "--no-reference", 1, "-1.00e-03"),
        ("moved", "--no-reference --tolerance 0.002", 0, "Only in the first store: method pairs, nowhere"),
        ("moved", "--no-reference --tolerance 0.002 --strict", 1, "0 moved"),
        ("moved", "--tolerance 0.002", 1, "imprecise -> ok in 12"),
        ("empty", "--tolerance 99", 1, "ok -> pending in 12"),
    ],
)
def test_diff_exit_codes(stores, other, options, code, words):
    result = sweep("diff", stores / "plain", stores / other, *options.split())
    assert result.exit_code == code and words in result.stdout


def test_wide_tables_continue_below():
    table = Table("", {"key": ["名前"], "first": ["1" * 10], "second": ["2" * 10]})
    assert render([table], 20).splitlines() == [
        "key        first",
        "名前  1111111111",
        "",
        "key       second",
        "名前  2222222222",
    ]
