"""A program written against a release keeps working. `tests/data/release-1` is never written again."""

import dataclasses
import importlib
import inspect
import json
import shlex
from pathlib import Path

import pytest
import typer

import pricing
import store
import sweep
from pricing._registry import lookup
from sweep._commands.cli import app
from sweep._engine.pricers.resolve import resolve
from sweep._study.parameters.declared import PARAMETERS
from sweep._study.study_file import schema
from sweep._study.study_file.load import load
from tests.studies import command, generated

RELEASE = Path(__file__).parent.parent / "data" / "release-1"
API = json.loads((RELEASE / "api.json").read_text())
EXAMPLES = json.loads((RELEASE / "examples.json").read_text())


@pytest.mark.parametrize("name", API["names"])
def test_public_names_take_the_same_calls(name):
    package, _, attribute = name.partition(".")
    module = importlib.import_module(package)
    assert attribute in module.__all__
    released, found = API["names"][name], getattr(module, attribute)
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


def test_statuses_keep_their_codes_and_methods_their_settings():
    assert API["statuses"].items() <= {status.name: status.value for status in pricing.Status}.items()
    for name, settings in API["methods"].items():
        assert name in pricing.METHODS
        assert settings.items() <= lookup(name).configure({}).items()


@pytest.mark.parametrize("name", API["commands"])
def test_commands_keep_their_arguments_and_flags(name):
    parameters = typer.main.get_command(app).commands[name].params
    flags = {flag for each in parameters if each.param_type_name == "option" for flag in each.opts}
    arguments = [each for each in parameters if each.param_type_name == "argument"]
    released = API["commands"][name]
    assert set(released["flags"]) <= flags
    assert len(arguments) >= released["arguments"]
    assert sum(each.required for each in parameters) <= released["required"]


def test_study_keys_keep_their_defaults_and_choices():
    for key, released in API["parameters"].items():
        assert released["default"] is None or PARAMETERS[key].default == released["default"], key
        assert set(released["choices"]) <= set(PARAMETERS[key].choices), key
    for table, keys in API["tables"].items():
        assert set(keys) <= set(getattr(schema, table).model_fields)


@pytest.mark.parametrize("study", sorted(path.name for path in (RELEASE / "studies").glob("*.toml")))
def test_released_studies_mean_the_same_grid(study):
    loaded = load(RELEASE / "studies" / study)
    assert resolve(loaded)
    assert {axis.name: len(axis) for axis in loaded.axes} == API["studies"][study]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, client):
    """Where the released quickstart has run."""
    folder = tmp_path_factory.mktemp("release")
    sweep.run(
        RELEASE / "studies" / "quickstart.toml", folder / "quickstart.zarr", client=client, progress=False
    )
    return folder


@pytest.mark.parametrize("query", API["columns"])
def test_queries_keep_their_columns(query):
    answer = getattr(store, query)(store.open(RELEASE.parent / "format-1.zarr"))
    assert set(API["columns"][query]) <= set(answer)


@pytest.mark.parametrize("page", EXAMPLES["python"])
def test_the_released_python_examples_run(folder, page, monkeypatch, client):
    monkeypatch.chdir(folder)
    run = sweep.run
    monkeypatch.setattr(
        sweep, "run", lambda study, out, workers=None: run(study, out, client=client), raising=False
    )
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for block in EXAMPLES["python"][page]:
        exec(compile(block, page, "exec"), namespace)


def test_the_released_commands_run(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    for line in EXAMPLES["commands"]:
        assert command(capsys, *shlex.split(line, comments=True)[1:]).code == 0, line


def test_a_parameter_that_some_cases_lack_costs_a_table_no_rows(run):
    cases = [{"name": "count", "n_long": 1}, {"name": "share", "long_share": 0.6}]
    results = run(generated({"n_assets": 3}, cases=cases))
    assert len(results.error.to_dataframe().dropna()) == results.error.size
    assert store.summary(results, where="long_share=0.6")["cells"].tolist() == [4, 4]
    assert len(store.summary(results, by="n_long")) >= 2
