"""After any edit that moves the prices of a user's method, none of its stored prices is kept."""

import sys

import numpy as np
import pytest

import store
from sweep._engine import provenance
from sweep._engine.pricers import shipping, sources
from tests.studies import NO_REFERENCE, save, small

QUOTE = "\ndef quote(option, model):\n    return {}\n"
IN_ONE_FILE = {
    "slots": "import dataclasses\n@dataclasses.dataclass(slots=True)\nclass Desk:\n    fee: float\n"
    "desk = Desk(VALUE)" + QUOTE.format("desk.fee"),
    "cached property": "import functools\nclass Desk:\n    @functools.cached_property\n"
    "    def fee(self):\n        return VALUE" + QUOTE.format("Desk().fee"),
    "vectorize": "import numpy as np\nfee = np.vectorize(lambda x: VALUE)" + QUOTE.format("fee(0.0)"),
}
EDITS = {name: {"edited": code} for name, code in IN_ONE_FILE.items()} | {
    "constant of a third module": {
        "edited": "import edited_fees" + QUOTE.format("edited_fees.FEE"),
        "edited_fees": "from edited_rates import FEE",
        "edited_rates": "FEE = VALUE",
    },
    "import in the body": {
        "edited": "def quote(option, model):\n    import edited_fees\n    return edited_fees.FEE",
        "edited_fees": "FEE = VALUE",
    },
}


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes modules, with a number in place of VALUE, and forgets those that were imported."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(modules, value):
        for name in ("edited", "edited_fees", "edited_rates"):
            sys.modules.pop(name, None)
        for name, code in modules.items():
            (tmp_path / f"{name}.py").write_text(code.replace("VALUE", str(value)))

    yield write
    write({}, None)


@pytest.mark.parametrize("edit", EDITS)
def test_an_update_follows_an_edit(edit, write, run, tmp_path):
    study = save(small(methods=["edited:quote"], reference=NO_REFERENCE), tmp_path / "study.toml")
    for value in (2.0, 3.125):
        write(EDITS[edit], value)
        results = run(study, tmp_path / "out.zarr", update=True)
        assert (results.price == value).all()
        assert "#" not in results.attrs["pricers"]  # the digest saw it, whatever cells it moves


@pytest.mark.parametrize("edit", IN_ONE_FILE)
def test_a_digest_sees_an_edit_in_a_notebook(edit):
    def digest(value):
        cell = {"__name__": "__main__"}
        exec(IN_ONE_FILE[edit].replace("VALUE", str(value)), cell)
        return shipping.fingerprint(cell["quote"])

    assert digest(2.0) == digest(2.0) != digest(3.0)


def test_the_sources_of_a_package_are_found_without_importing_it(tmp_path):
    files = {
        "house/__init__.py": "import numpy, absent",
        "house/oil/__init__.py": "from . import fees",
        "house/oil/fees.py": "def fee():\n    from ..rates import RATE",
        "house/oil/quote.py": "raise SystemExit",
        "house/rates.py": "import house.oil.quote",
        "house/unused.py": "UNUSED = 1",
    }
    for name, code in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(code)
    found = sources.own_sources(["house.oil.quote"], [str(tmp_path)])
    assert [source.decode() for source in found] == list(files.values())[:-1]
    assert "house" not in sys.modules


@pytest.mark.parametrize("version", [None, "1"])
def test_an_edited_data_file_shows_in_the_prices(version, run, tmp_path, caplog):
    file, out, name = tmp_path / "fee", tmp_path / "out.zarr", str(tmp_path / "fee")

    def reader(option, model):
        return option.strike + float(np.loadtxt(name)) * (option.strike == 30) * model.correlation[0, 1]

    reader.version = version
    grid = {"kind": ["call", "put"], "maturity": [1, 2, 3]}
    study = small(grid=grid, methods=["ebs", reader], reference=NO_REFERENCE)

    def fee(results):
        return 2 * (float(results.price.sel(pricer="reader").max()) - 30)

    file.write_text("2")
    first = run(study, out)
    assert run(study, out).identical(first)
    for value in (4, 2):
        file.write_text(str(value))
        with pytest.raises(store.StoreError, match="the code of reader differs"):
            run(study, out)
        assert fee(run(study, reuse=out)) == value
        updated = run(study, out, update=True)
        assert fee(updated) == value
        assert updated.seconds.sel(pricer="ebs").equals(first.seconds.sel(pricer="ebs"))
        assert run(study, out).identical(updated)
    file.unlink()
    caplog.set_level("WARNING", "sweep")
    assert run(study, out, update=True).identical(updated)
    assert "cannot be checked" in caplog.text


@pytest.mark.parametrize("seed", [None, 1])
def test_a_method_that_samples_can_be_resumed(seed, run, tmp_path):
    def noisy(option, model):
        return option.strike + np.random.default_rng(seed).uniform(size=option.strike.shape)

    noisy.batched = True
    study = small(grid={"strike": list(range(8))}, methods=[noisy], reference=NO_REFERENCE)
    assert run(study, tmp_path / "out.zarr").identical(run(study, tmp_path / "out.zarr"))


def test_a_new_version_of_a_model_outdates_only_the_stores_under_it(run, tmp_path, monkeypatch):
    studies = {model: small({"model": model}, reference=NO_REFERENCE) for model in ("gbm", "merton")}
    first = {model: run(study, tmp_path / model) for model, study in studies.items()}
    monkeypatch.setitem(provenance.MODEL_VERSIONS, "merton", 99)
    assert run(studies["gbm"], tmp_path / "gbm").identical(first["gbm"])
    with pytest.raises(store.StoreError, match="the code of the scenarios differs"):
        run(studies["merton"], tmp_path / "merton")
