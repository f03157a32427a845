"""The examples in the README and the docs print what they show, and their links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import store
import sweep
from docs import generate
from docs.generate import study_keys
from docs.generate.markdown import anchor
from sweep._engine.pricers.resolve import resolve
from sweep._study.parameters.declared import PARAMETERS
from sweep._study.study_file.load import load
from sweep._study.study_file.schema import TABLES
from testbed.processes import SWEEP
from tests.studies import command

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def quickstart(tmp_path_factory):
    """The folder in which the quickstart has run, and what it printed."""
    folder = tmp_path_factory.mktemp("docs")
    done = subprocess.run(
        [*SWEEP, "run", "quickstart", "--out", "quickstart.zarr"], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return folder, done


def test_the_quickstart_is_precise_quiet_and_as_the_readme_shows(quickstart):
    folder, done = quickstart
    results = store.open(folder / "quickstart.zarr")
    assert results.reference.size >= 1000
    assert (results.reference_stderr <= 1e-3).all()
    assert (results.status == 1).all()
    ours = re.compile(r"quickstart: .* methods| *\d+% .*|[Cc]ompiling.*|Computed .*")
    assert [line for line in done.stderr.splitlines() if not ours.fullmatch(line)] == []

    def ranking(text):
        table = text[text.index("Wider spreads") :].partition("\n\n")[0]
        return re.findall(r"^\d +(\w+) +100% +(\S+)", table, re.MULTILINE)

    assert ranking(done.stdout) == ranking(PAGES["README.md"].read_text()) != []


def assert_shown(printed, shown):
    """Word for word, with each number right to one unit of the last digit shown."""
    for word, promised in zip(printed.split(), shown.split(), strict=True):
        promised = promised.rstrip(",:")
        if number := re.fullmatch(r"-?\d+\.(\d+)", promised):
            assert float(word) == pytest.approx(float(promised), abs=10.0 ** -len(number[1])), printed
        else:
            assert word.rstrip(",:") == promised, printed


def run_examples(page):
    """What a line prints opens its comment, or else stands in a block of text below the example."""
    namespace = {"__name__": "__main__"}
    pattern = r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    for code, below in re.findall(pattern, PAGES[page].read_text(), re.MULTILINE | re.DOTALL):
        uncommented = []

        def check(*values, code=code, uncommented=uncommented):
            printed = " ".join(map(str, values))
            comment = code.splitlines()[sys._getframe(1).f_lineno - 1].partition("  # ")[2]
            if comment:
                assert_shown(printed, " ".join(comment.split()[: len(printed.split())]))
            else:
                uncommented.append(printed)

        namespace["print"] = check
        exec(compile(code, page, "exec"), namespace)
        assert bool(uncommented) == bool(below), f"show what this prints: {uncommented}"
        assert_shown("\n".join(uncommented), below)
    return namespace


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python") and page != "recipes.md"])
def test_python_examples_print_what_they_show(quickstart, page, monkeypatch, client):
    monkeypatch.chdir(quickstart[0])
    run = sweep.run
    monkeypatch.setattr(
        sweep, "run", lambda study, out, workers=None: run(study, out, client=client), raising=False
    )
    assert run_examples(page)


def test_the_recipes_agree_with_the_queries(quickstart, monkeypatch):
    monkeypatch.chdir(quickstart[0])
    found, results = run_examples("recipes.md"), store.open("quickstart.zarr")
    summary, in_bp = store.summary(results), store.summary(results, where="hedge>0.5", unit="bp")
    for name, expected in {
        "rms": summary["rms"],
        "beyond_noise": 1 - summary["unresolved"] / summary["compared"],
        "worst_bp": in_bp["max"],
    }.items():
        np.testing.assert_allclose(found[name][expected.index], expected, atol=1e-9)
    assert found["place"] == summary.loc["hybmm_icub", "worst_at"]
    assert found["by_market"].max(axis=None) == pytest.approx(summary.loc["sob", "max"])
    assert (found["counts"]["ok"] == summary["priced"].max()).all()
    assert (found["wins"].sum(axis=1) == results.reference.size / 4).all() and found[
        "microseconds"
    ].notna().all(axis=None)


@pytest.mark.parametrize("page", ["README.md", "compare-methods.md"])
def test_the_commands_run(quickstart, page, capsys, monkeypatch):
    monkeypatch.chdir(quickstart[0])
    lines = [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("sweep ")]
    assert lines
    for block in blocks(page, "toml"):
        Path("spread.toml").write_text(block)
    for line in lines:
        answer = command(capsys, *shlex.split(line, comments=True)[1:])
        assert answer.code == 0, line
        if line.startswith("sweep table spread"):
            shown = blocks(page, "text")[0]
            printed = answer.out[: len(shown)]
            assert_shown(*(re.sub(r"\S+e-\d+", "", text) for text in (printed, shown)))


@pytest.mark.parametrize("page", ["study-file.md", "markets.md", "contracts.md", "search.md"])
def test_study_examples_load(page, tmp_path):
    for name, text in zip(("book.csv", "correlation.csv"), blocks("markets.md", "csv"), strict=True):
        (tmp_path / name).write_text(text)
    for block in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(block)
        assert resolve(load(tmp_path / "study.toml"))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, place in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if place:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert place in map(anchor, headings)


@pytest.mark.parametrize("page", [page for page in PAGES if generate.PART.search(PAGES[page].read_text())])
def test_the_generated_parts_are_current(page):
    text = PAGES[page].read_text()
    assert text == generate.current(text), "run: python -m docs.generate"


def test_every_key_has_its_meaning():
    listed = generate.PARTS["study keys"]()
    keys = {*PARAMETERS, *(key for table in study_keys.TABLES.values() for key in table.model_fields)}
    internal = {"found", "matrices", "attachments"}  # these occur only in the study that a store keeps
    assert {key for key in keys - internal - {*TABLES} if f"`{key}`" not in listed} == set()
