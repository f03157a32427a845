"""More paths where they decide something, and references that outlive a change of their settings."""

import logging
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pricing
import store
import sweep
from pricing._reference.carrying_over import carried_over
from pricing._reference.run import Run
from pricing._reference.settings import Settings
from store._format.reader import StoreReader
from store._format.writer import StoreWriter
from sweep._engine.refinement.targets import status_under
from sweep._study.scenarios.batches import Points, scenarios
from sweep._study.study_file.load import load
from testbed.synthetic import make_store
from tests.studies import NO_REFERENCE, assert_same_results, command, small, snapshot

PLAIN = {"engine": "plain", "tolerance": 1e-3, "max_paths": 4096}
STUDY = small(
    {"correlation": 0.3},
    {"correlation": None, "volatility": [0.1, 0.6], "strike": [10, 20, 30], "kind": ["call", "put"]},
    methods=["ebs", "sln", "levy"],
    greeks=["delta"],
    reference=PLAIN,
)
WHERE = ["volatility=0.6", "strike=10,30", "pricer=ebs,sln"]
OPEN = ["place_open", "rms_open", "p99_open", "worst_open"]


@pytest.fixture(scope="module")
def coarse(tmp_path_factory):
    out = tmp_path_factory.mktemp("coarse") / "out.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sweep._engine.planning.plan.MAX_PRICES", 12)  # blocks cut the strikes, unevenly
        return out, sweep.run(STUDY, out, progress=False).load()


@pytest.fixture
def out(coarse, tmp_path):
    return shutil.copytree(coarse[0], tmp_path / "out.zarr")


def refine(out, **options):
    return sweep.refine(out, **{"where": WHERE, "progress": False} | options).load()


def test_a_summary_says_what_is_open_and_which_scenarios_decide_it(tmp_path):
    from store._for_sweep import deciding_scenarios

    stderr = np.array([1e-4] * 9 + [0.03])  # an RMS of 0.0095
    errors = {"a": 0.100, "b": 0.105, "twin": 0.3, "same": 0.3, "fine": 0.001}
    results = make_store(tmp_path, {"strike": range(10)}, errors, reference_stderr=stderr)
    found = store.summary(results)
    assert {name: sorted(found.index[found[name]]) for name in OPEN} == {
        "place_open": ["a", "b"],
        "rms_open": ["fine"],
        "p99_open": [],
        "worst_open": ["fine"],  # it is resolved, but the noisy cell could hide a larger one
    }
    assert deciding_scenarios(results).tolist() == [9]
    assert not len(deciding_scenarios(results, where="pricer=a,twin"))
    assert not len(deciding_scenarios(results, where="strike=0..8"))


def test_only_the_deciding_cells_change_and_become_those_of_more_paths(coarse, out, client, capsys):
    before = coarse[1]
    assert store.summary(before, where=WHERE)[OPEN].any(axis=None)
    assert "sweep refine" in command(capsys, "summary", out).out
    after = refine(out, max_paths=2**15, client=client)
    marked = after.reference_refined == 1
    assert marked.any()
    assert not marked.where((after.volatility == 0.1) | (after.strike == 20), False).any()
    assert marked.equals(after.reference_paths > before.reference_paths)
    longer = sweep.run(STUDY | {"reference": {"engine": "plain", "paths": 2**15}}, out.with_name("long"))
    for name in before.data_vars:
        follows = ("reference" in name or name.endswith("error")) and name != "reference_status"
        expected = xr.where(marked, longer[name], before[name]) if follows else before[name]
        if name != "reference_seconds":
            xr.testing.assert_equal(after[name], expected.transpose(*after[name].dims))
    assert after.equals(xr.open_zarr(out))
    reasons = [StoreReader(path).progress(verify=True) for path in (out, coarse[0])]
    assert not reasons[0].damaged
    assert reasons[0].reasons.total() == reasons[1].reasons.total()


def test_the_command_settles_a_summary_and_then_has_nothing_to_do(out, capsys):
    options = [word for condition in WHERE for word in ("--where", condition)]
    assert "raise --core-hours" in command(capsys, "refine", out, *options, "--core-hours", 0).err
    assert "reference_refined" not in store.open(out)
    for _ in range(2):
        before, answer = snapshot(out), command(capsys, "refine", out, *options)
        assert (answer.code, "leaves nothing open" in answer.err) == (0, True)
    assert snapshot(out) == before
    assert not store.summary(store.open(out), where=WHERE)[OPEN].any(axis=None)


def test_a_check_is_decided_in_the_store_as_in_memory(coarse, out):
    from sweep._engine.refinement.in_memory import refined

    tolerance = float(abs(coarse[1].error.sel(pricer="sln")).max())

    def judge(dataset):
        return store.check(dataset, "sln", tolerance)

    assert judge(coarse[1]).attrs["verdicts"]["undecided"]
    in_memory = refined(store.open(out), judge)[0].load()
    kept = refine(out, where=None, pricer="sln", tolerance=tolerance, max_paths=4 * PLAIN["max_paths"])
    assert kept.reference.equals(in_memory.reference)


@pytest.mark.parametrize("saves", [0, 2])
def test_a_refinement_that_is_cut_short_leaves_the_store_and_goes_on(
    coarse, out, tmp_path, monkeypatch, saves
):
    calm = refine(shutil.copytree(out, tmp_path / "calm"), max_paths=2**15)
    saved, save = [], StoreWriter.save

    def counted(writer, span, pieces):
        if len(saved) == limit:
            raise OSError("the disk is full")
        saved.append(span)
        return save(writer, span, pieces)

    monkeypatch.setattr(StoreWriter, "save", counted)
    limit = saves
    with pytest.raises(sweep.RunError, match="the disk is full"):
        refine(out, max_paths=2**15)
    assert sweep.run(STUDY, out, progress=False).identical(coarse[1])
    limit = None
    assert_same_results(refine(out, max_paths=2**15), calm)
    assert len(saved) == len(set(saved))


def test_long_references_are_refined_in_parts(out, tmp_path, monkeypatch):
    calm = refine(shutil.copytree(out, tmp_path / "calm"), max_paths=2**15)
    parts, save = [], StoreWriter.save_part
    monkeypatch.setattr(Run, "round_seconds", lambda _: 100.0)
    monkeypatch.setattr("sweep._engine.run.IN_PROCESS_SECONDS", 1e9)
    monkeypatch.setattr(StoreWriter, "save_part", lambda *given: (parts.append(given), save(*given)))
    assert_same_results(refine(out, max_paths=2**15), calm)
    assert parts


def test_an_update_keeps_refined_references_while_they_are_good_enough(out):
    refined = refine(out, max_paths=2**15)
    names = ["reference", "reference_refined", "reference_seconds"]
    updated = sweep.run(STUDY | {"methods": ["sob"]}, out, update=True, progress=False)
    assert updated[names].equals(refined[names])
    finer = STUDY | {"methods": ["sob"], "reference": PLAIN | {"max_paths": 2**16}}
    updated = sweep.run(finer, out, update=True, progress=False).load()
    assert not updated.reference_refined.any()
    fresh = sweep.run(finer, out.with_name("fresh"), progress=False).load()
    assert_same_results(updated.drop_vars("reference_refined"), fresh)


def test_a_strip_is_refined_and_carried_over_by_the_paths_of_each_option(tmp_path):
    legs = [{"asset": name, "weight": 1, "period": "Q3-25", "frequency": "monthly"} for name in "ab"]
    base = {"valuation_date": "2025-02-10", "names": ["a", "b"], "legs": legs, "strip": "monthly"}
    base |= {"volatility": 0.3, "correlation": 0.5, "strike": 200}
    study = {"base": base, "methods": ["levy"], "reference": PLAIN}

    def run(name, reference, **options):
        return sweep.run(study | {"reference": reference}, tmp_path / name, progress=False, **options).load()

    run("out", PLAIN)
    longer = PLAIN | {"max_paths": 2**14}
    assert_same_results(run("out", longer, update=True), run("fresh", longer))
    refined = refine(tmp_path / "out", where=None, max_paths=3 * 2**15)
    assert refined.reference.equals(run("fixed", {"engine": "plain", "paths": 2**15}).reference)


def test_a_reference_that_is_exact_to_rounding_leaves_nothing_open(tmp_path):
    base = {"weights": [1], "spot": 100, "volatility": 0.5, "maturity": 1}
    study = {"base": base, "grid": {"strike": [60, 100, 250]}, "methods": ["sob", "levy"]}
    results = sweep.run(study, tmp_path / "out", progress=False)
    for unit in ("price", "bp", "relative"):
        assert not store.summary(results, unit=unit)[OPEN].any(axis=None)


def test_refining_ends_once_more_paths_move_no_standard_error(tmp_path, caplog):
    base = {"weights": [1], "spot": 100, "volatility": 0.5, "maturity": 1, "strike": 100}
    study = {"base": base, "methods": ["levy"], "greeks": ["vega"], "reference": {"paths": 256}}
    sweep.run(study, tmp_path / "out", progress=False)
    with caplog.at_level(logging.INFO, "sweep"):
        results = refine(tmp_path / "out", where=None, quantity="vega", max_paths=2**17)
    assert results.reference_paths <= 8 * 256
    assert caplog.messages[-1].endswith("more paths do not help")


def test_a_repair_says_that_it_loses_refined_references(out, caplog):
    refine(out, max_paths=2**15)
    for chunk in out.glob("reference/[0-9]*"):
        chunk.unlink()
    with caplog.at_level(logging.WARNING, "sweep"):
        sweep.run(STUDY, out, progress=False)
    assert "`sweep refine` again" in caplog.text


def test_what_cannot_be_refined_is_refused(out, tmp_path):
    sweep.run(small(reference=NO_REFERENCE), tmp_path / "none", progress=False)
    with pytest.raises(store.StoreError, match="no reference to refine"):
        refine(tmp_path / "none")
    with pytest.raises(store.StoreError, match="another release"):
        refine(shutil.copytree(Path(__file__).parents[2] / "data/format-1.zarr", tmp_path / "old"))
    with pytest.raises(sweep.StudyError, match="both --pricer and --tolerance"):
        refine(out, pricer="sln")
    next(out.glob("price/c.*")).unlink()
    with pytest.raises(store.StoreError, match="unfinished or damaged"):
        refine(out)


@pytest.mark.parametrize("change", [{"max_paths": 2**13}, {"tolerance": 2e-7}])
def test_an_update_of_the_references_settings_computes_only_the_cells_that_it_changes(
    tmp_path, change, caplog
):
    study = small(grid={"volatility": [0.02, 0.2, 0.7]}, reference={"tolerance": 1e-4, "max_paths": 2**11})
    old = sweep.run(study, tmp_path / "out", progress=False).load()
    study["reference"] |= change
    with caplog.at_level(logging.INFO, "sweep"):
        new = sweep.run(study, tmp_path / "out", update=True, progress=False).load()
    assert caplog.messages[-1].startswith("Computed 0 prices")
    assert_same_results(new, sweep.run(study, tmp_path / "fresh", progress=False).load())
    unchanged = new.reference_paths == old.reference_paths
    assert unchanged.any()
    assert f"Computed the reference in {int((~unchanged).sum())} scenario" in caplog.text
    assert unchanged.equals(new.reference_seconds == old.reference_seconds)


LIMITS = st.sampled_from([300, 512, 1024, 1500, 2048, 4096, 5000, 8192])
TOLERANCES = st.sampled_from([(1e-1, None), (1e-3, None), (1e-4, None), (1e-5, 1e-4), (None, 1e-5)])


@given(st.sampled_from(["plain", "conditional"]), LIMITS, LIMITS, TOLERANCES, TOLERANCES)
def test_a_reference_that_is_carried_over_is_that_of_a_new_run(engine, before, after, loose, tight):
    study = load(
        small({"correlation": 0.3, "volatility": 0.5}, {"correlation": None, "strike": [-50, 10, 30, 150]})
    )
    (group,) = scenarios(study, Points.of(study.market_axes, {}), Points.of(study.column_axes, {}))
    settings = Settings(engine, *loose, before), Settings(engine, *tight, after)
    old, new = (Run(group.batch, each).finish() for each in settings)
    precise = status_under(settings[1], old.price, old.stderr) == pricing.Status.OK
    status = carried_over(group.batch, np.zeros(4, int), *settings, precise, old.paths, old.status)
    kept = status != pricing.Status.PENDING
    for ours, theirs in ((status, new.status), (old.price, new.price), (old.stderr, new.stderr)):
        np.testing.assert_array_equal(ours[kept], theirs[kept])
    if loose == tight:
        np.testing.assert_array_equal(kept, old.paths == new.paths)
