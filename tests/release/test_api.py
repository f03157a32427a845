"""A program written against a release keeps working. `tests/data/release-*` are never written again."""

import dataclasses
import importlib
import inspect
import json
import shlex
import shutil
from pathlib import Path

import pytest
import typer
import xarray as xr

import pricing
import store
import sweep
from pricing._registry import lookup
from sweep._commands.cli import app
from sweep._engine.pricers.resolve import resolve
from sweep._study.parameters.declared import PARAMETERS
from sweep._study.study_file import schema
from sweep._study.study_file.load import load
from sweep._study.study_file.search import Goal
from tests.studies import command, generated

DATA = Path(__file__).parent.parent / "data"
RECORDS = {
    folder.name: json.loads((folder / "api.json").read_text()) for folder in sorted(DATA.glob("release-*"))
}
EXAMPLES = {release: json.loads((DATA / release / "examples.json").read_text()) for release in RECORDS}


def each_of(part):
    """Run a test on each entry of that part of each release's record."""
    entries = [
        pytest.param(name, released, id=f"{release}-{name}")
        for release, record in RECORDS.items()
        for name, released in record[part].items()
    ]
    return pytest.mark.parametrize(("name", "released"), entries)


@each_of("names")
def test_public_names_take_the_same_calls(name, released):
    package, _, attribute = name.partition(".")
    module = importlib.import_module(package)
    assert attribute in module.__all__
    found = getattr(module, attribute)
    if "bases" in released:
        assert set(released["bases"]) <= {base.__name__ for base in found.__mro__}
    if "parameters" not in released:
        return
    parameters = inspect.signature(found).parameters
    for place, (key, kind, default) in enumerate(released["parameters"]):
        assert parameters[key].kind.name == kind, key
        assert kind != "POSITIONAL_OR_KEYWORD" or list(parameters).index(key) == place, key
        assert default is None or repr(parameters[key].default) == default, key
    known = [key for key, *_ in released["parameters"]]
    assert [key for key, new in parameters.items() if key not in known and new.default is new.empty] == []
    if dataclasses.is_dataclass(found):
        assert set(released["fields"]) <= {field.name for field in dataclasses.fields(found)}


@pytest.mark.parametrize("release", RECORDS)
def test_statuses_keep_their_codes_and_methods_their_settings(release):
    assert (
        RECORDS[release]["statuses"].items()
        <= {status.name: status.value for status in pricing.Status}.items()
    )
    for name, settings in RECORDS[release]["methods"].items():
        assert name in pricing.METHODS
        assert settings.items() <= lookup(name).configure({}).items()


@each_of("commands")
def test_commands_keep_their_arguments_and_flags(name, released):
    parameters = typer.main.get_command(app).commands[name].params
    flags = {flag for each in parameters if each.param_type_name == "option" for flag in each.opts}
    arguments = [each for each in parameters if each.param_type_name == "argument"]
    assert set(released["flags"]) <= flags
    assert len(arguments) >= released["arguments"]
    assert sum(each.required for each in parameters) <= released["required"]


@pytest.mark.parametrize("release", RECORDS)
def test_study_keys_keep_their_defaults_and_choices(release):
    for key, released in RECORDS[release]["parameters"].items():
        assert released["default"] is None or PARAMETERS[key].default == released["default"], key
        assert set(released["choices"]) <= set(PARAMETERS[key].choices), key
    tables = vars(schema) | {"Goal": Goal, "Reference": schema.ReferenceTable}
    for table, keys in RECORDS[release]["tables"].items():
        assert set(keys) <= set(tables[table].model_fields)


@pytest.mark.parametrize(
    ("release", "study"), [(release, study) for release in RECORDS for study in RECORDS[release]["studies"]]
)
def test_released_studies_mean_the_same_grid(release, study):
    loaded = load(DATA / release / "studies" / study)
    assert resolve(loaded)
    assert {axis.name: len(axis) for axis in loaded.axes} == RECORDS[release]["studies"][study]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, client):
    """Where the released quickstart has run."""
    folder = tmp_path_factory.mktemp("release")
    sweep.run(
        DATA / "release-2/studies/quickstart.toml", folder / "quickstart.zarr", client=client, progress=False
    )
    return folder


@each_of("columns")
def test_queries_keep_their_columns(name, released):
    if name in ("check", "limits"):
        answer = getattr(store, name)(sweep.open(DATA / "format-2.zarr"), "sln", 0.01)
    else:
        tolerance = [0.01] if name == "cheapest" else []
        answer = getattr(store, name)(store.open(DATA / "format-1.zarr"), *tolerance)
    assert set(released) <= set(answer)


@pytest.fixture
def beside_the_quickstart(folder, tmp_path, monkeypatch):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("beside_the_quickstart")
@pytest.mark.parametrize(
    ("release", "page"), [(release, page) for release in RECORDS for page in EXAMPLES[release]["python"]]
)
def test_the_released_python_examples_run(release, page, monkeypatch, client):
    run = sweep.run
    monkeypatch.setattr(
        sweep, "run", lambda study, out, workers=None: run(study, out, client=client), raising=False
    )
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for block in EXAMPLES[release]["python"][page]:
        exec(compile(block, page, "exec"), namespace)


@pytest.mark.usefixtures("beside_the_quickstart")
@pytest.mark.parametrize("release", RECORDS)
def test_the_released_commands_run(release, capsys):
    for line in EXAMPLES[release]["commands"]:
        assert command(capsys, *shlex.split(line, comments=True)[1:]).code == 0, line


def test_a_released_book_opens_whole_and_gives_the_same_verdict(capsys, tmp_path):
    path = DATA / "release-2" / "book.zarr"
    results = sweep.open(path).load()
    plain = xr.open_zarr(path)
    assert all(results[name].variable.equals(plain[name].variable) for name in plain.variables)
    errors = abs(results.error.sel(pricer="vendor")).to_series()
    assert errors.index[errors > 0.05].tolist() == ["T-0042"]  # a put that was priced as a call
    assert command(capsys, "check", path, "--pricer", "vendor", "--tolerance", 0.05).code == 1
    for name, *options in (("status", "--verify"), ("summary",), ("report", "--out", tmp_path / "book.html")):
        assert command(capsys, name, path, *options).code == 0, name
    assert load(path).n_scenarios == 8


def test_a_parameter_that_some_cases_lack_costs_a_table_no_rows(run):
    cases = [{"name": "count", "n_long": 1}, {"name": "share", "long_share": 0.6}]
    results = run(generated({"n_assets": 3}, cases=cases))
    assert len(results.error.to_dataframe().dropna()) == results.error.size
    assert store.summary(results, where="long_share=0.6")["cells"].tolist() == [4, 4]
    assert len(store.summary(results, by="n_long")) >= 2
