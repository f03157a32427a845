"""The examples in the README and the docs run, and their links lead somewhere."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

import pricing
import store
import sweep
from sweep._engine.pricers.resolve import resolve
from sweep._study.parameters.declared import PARAMETERS
from sweep._study.study_file.load import load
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


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples_run(quickstart, page, monkeypatch, client):
    monkeypatch.chdir(quickstart[0])
    run = sweep.run
    monkeypatch.setattr(
        sweep, "run", lambda study, out, workers=None: run(study, out, client=client), raising=False
    )
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)


def test_the_readmes_commands_run(quickstart, capsys, monkeypatch):
    monkeypatch.chdir(quickstart[0])
    lines = [
        line
        for block in blocks("README.md", "sh")
        for line in block.splitlines()
        if line.startswith("sweep ")
    ]
    assert lines
    for line in lines:
        assert command(capsys, *shlex.split(line, comments=True)[1:]).code == 0, line


@pytest.mark.parametrize("page", ["study-file.md", "markets.md", "contracts.md", "search.md"])
def test_study_examples_load(page, tmp_path):
    for name, text in zip(("book.csv", "correlation.csv"), blocks("markets.md", "csv"), strict=True):
        (tmp_path / name).write_text(text)
    for block in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(block)
        assert resolve(load(tmp_path / "study.toml"))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]


def test_every_public_name_is_documented():
    api = PAGES["python.md"].read_text()
    assert [
        name for package in (pricing, store, sweep) for name in package.__all__ if f"`{name}" not in api
    ] == []
    keys = PAGES["study-file.md"].read_text() + PAGES["models.md"].read_text()
    assert [key for key in PARAMETERS if f"`{key}`" not in keys] == []
    assert [name for name in pricing.METHODS if f"`{name}`" not in PAGES["methods.md"].read_text()] == []
