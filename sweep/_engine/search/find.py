"""The driver's side of a search: it hands out the runs, saves their state, and gathers the worst cases."""

import dataclasses
import hashlib
import itertools
import json
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing._for_sweep import Array
from store._for_sweep import StoreWriter
from sweep._engine.executors.in_flight import Executor, WorkerDied
from sweep._engine.executors.versions import versions
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.search.climb import Climb, distinct
from sweep._engine.search.objective import Objective
from sweep._engine.work.threads import one_thread
from sweep._errors import RunError, StudyError
from sweep._study.study import Study
from sweep._study.study_file.load import build
from sweep._study.study_file.search import Search, outer_shape, with_samples

TASK_SECONDS = 1.0
SAVE_SECONDS = 5.0
MOST_RUNS = 8
GROWTH = 1.02
"""The worst error is still growing if the second half of the evaluations raised it by this factor."""

OUTCOMES = ("failed", "not_applicable", "invalid", "outside", "unmeasured")

log = logging.getLogger("sweep")
_built: dict[str, Study] = {}


@dataclass(frozen=True)
class Brief:
    """What every task of a search is told."""

    resolved: Mapping[str, Any]
    attachments: Mapping[str, bytes]
    pricers: tuple[Pricer, ...]
    versions: str

    @property
    def digest(self) -> str:
        records = [pricer.record() for pricer in self.pricers]
        return hashlib.sha256(json.dumps([self.resolved, records, self.versions]).encode()).hexdigest()


def find(
    study: Study, pricers: Sequence[Pricer], pool: Executor, writer: StoreWriter, progress: bool
) -> Study:
    """The study with the worst scenarios found as its samples. An interrupted search goes on where it was."""
    search = Search.of(study)
    brief = Brief(study.resolved, study.attachments, tuple(pricers), versions(tuple(pricers)))
    climbs = _saved(writer, brief.digest) or _fresh(study, search, pricers)
    waiting, total = deque(at for at, climb in enumerate(climbs) if not climb.done), _budget(climbs)
    log.info("Searching %s scenarios, of which %s are left", f"{total:,}", f"{total - _spent(climbs):,}")
    started = saved = time.monotonic()
    try:
        while waiting or pool:
            while waiting and pool.has_room():
                pool.submit(at := waiting.popleft(), climb_on, brief, climbs[at])
            if finished := pool.next_done(0.5):
                climbs[finished[0]] = _returned(finished[1])
                if not climbs[finished[0]].done:
                    waiting.append(finished[0])
            if time.monotonic() - saved > min(max((saved - started) / 10, SAVE_SECONDS), 30):
                _save(writer, brief.digest, climbs)
                pool.refresh()
                saved = time.monotonic()
                if progress:
                    log.info("%s", _progress(climbs, pricers))
    finally:
        pool.cancel()
        _save(writer, brief.digest, climbs)
    return _gathered(study, search, pricers, climbs)


def climb_on(brief: Brief, climb: Climb) -> Climb:
    """The task: about a second more of one run."""
    if (mine := versions(brief.pricers)) != brief.versions:
        raise RunError(f"a worker has basket-sweep {mine}, and the driver has {brief.versions}")
    if (study := _built.get(digest := brief.digest)) is None:
        _built.clear()
        study = _built[digest] = build(brief.resolved, attachments=brief.attachments)
    shape, start = outer_shape(study.axes), time.monotonic()
    point = dict(zip(shape, map(int, np.unravel_index(climb.key[0], tuple(shape.values()))), strict=True))
    objective = Objective(study, Search.of(study), point, brief.pricers[climb.key[1]])
    with one_thread():
        climb.advance(objective)
        while not climb.done and time.monotonic() - start < TASK_SECONDS:
            climb.advance(objective)
    return climb


def _fresh(study: Study, search: Search, pricers: Sequence[Pricer]) -> list[Climb]:
    """Independent runs find different worst cases, but each needs many generations for each dimension."""
    evaluations, dimensions = search.goal.evaluations, search.box.dimensions
    runs = int(np.clip(evaluations // (700 * dimensions), 1, MOST_RUNS))
    size = int(np.clip(min(10 * dimensions, math.sqrt(evaluations / runs)), 8, 128))
    keys = itertools.product(
        range(math.prod(outer_shape(study.axes).values())), range(len(pricers)), range(runs)
    )
    return [Climb(key, evaluations // runs, size) for key in keys]


def _returned(result: Any) -> Climb:
    if isinstance(result, WorkerDied):
        raise RunError("workers keep dying in the search: they may be out of memory")
    if isinstance(result, Exception) and not isinstance(result, RunError):
        cause = result.__cause__ or result  # SciPy wraps what the objective raises
        raise RunError(f"the search failed with {type(cause).__name__}: {cause}") from result
    if isinstance(result, RunError):
        raise result
    return result


def _save(writer: StoreWriter, digest: str, climbs: list[Climb]) -> None:
    writer.save_search(json.dumps({"of": digest, "runs": [vars(climb) for climb in climbs]}).encode())


def _saved(writer: StoreWriter, digest: str) -> list[Climb]:
    """The runs of this very search, if it was begun before. A damaged file only costs the work in it."""
    try:
        state = json.loads(writer.saved_search() or b"")
        return [Climb(**climb) for climb in state["runs"]] if state["of"] == digest else []
    except (ValueError, KeyError, TypeError):
        return []


def _budget(climbs: list[Climb]) -> int:
    return sum(climb.budget for climb in climbs)


def _spent(climbs: list[Climb]) -> int:
    return sum(climb.budget if climb.done else climb.spent for climb in climbs)


def _progress(climbs: list[Climb], pricers: Sequence[Pricer]) -> str:
    worst: dict[str, float] = {}
    for climb in (climb for climb in climbs if climb.worst):
        label = pricers[climb.key[1]].label
        worst[label] = max(worst.get(label, 0.0), climb.worst[0][0])
    so_far = ", ".join(f"{label} {error:.3g}" for label, error in list(worst.items())[:6])
    line = f"{_spent(climbs) / _budget(climbs):4.0%}  searched"
    return f"{line}; worst so far: {so_far}" if worst else line


def _gathered(study: Study, search: Search, pricers: Sequence[Pricer], climbs: list[Climb]) -> Study:
    keep, shape = search.goal.keep, tuple(outer_shape(study.axes).values())
    units: Array = np.full((math.prod(shape), len(pricers), keep + 1, search.box.dimensions), np.nan)
    for (point, who), group in itertools.groupby(climbs, lambda climb: climb.key[:2]):
        runs = list(group)
        for slot, (_, unit) in enumerate(
            distinct(search.box, [each for run in runs for each in run.worst], keep)
        ):
            units[point, who, slot] = unit
        units[point, who, keep] = next((run.failure for run in runs if run.failure is not None), np.nan)
    units = units.reshape(len(units), -1, units.shape[-1])
    used = ~np.isnan(units).all(axis=(0, 2))
    records = {pricer.label: _record(climbs, who) for who, pricer in enumerate(pricers)}
    if not used.any():
        raise StudyError(f"search: no error could be measured: {_why_not(search, records)}")
    units = units[:, used]
    for row in units:  # a point with fewer distinct cases than the others repeats its first
        empty = np.isnan(row[:, 0])
        row[empty] = 0.5 if empty.all() else row[empty.argmin()]
    values = search.box.at(np.concatenate(units))
    found = {key: column.reshape(*shape, -1).tolist() for key, column in values.items()}
    found["worst_of"] = np.repeat([pricer.label for pricer in pricers], keep + 1)[used].tolist()
    note = search.goal.model_dump(include={"quantity", "error", "where"}) | {"methods": records}
    return dataclasses.replace(with_found(study, found), notes={**study.notes, "search": note})


def with_found(study: Study, found: Mapping[str, Any]) -> Study:
    resolved = study.resolved | {"search": study.resolved["search"] | {"found": found}}
    axes = tuple(axis for axis in study.axes if axis.name != "sample")
    return with_samples(dataclasses.replace(study, resolved=resolved, axes=axes))


def _record(climbs: list[Climb], who: int) -> dict[str, Any]:
    """What became of one method's evaluations."""
    runs = [climb for climb in climbs if climb.key[1] == who]
    counts = sum((Counter(run.counts) for run in runs), Counter())
    worst = max((run.worst[0][0] for run in runs if run.worst), default=0.0)
    halfway = max((run.halfway for run in runs if run.halfway is not None), default=0.0)
    outcomes = {outcome: counts[outcome] for outcome in OUTCOMES}
    growing = worst > 0 and worst > GROWTH * halfway
    return {"evaluations": sum(run.spent for run in runs), **outcomes, "growing": growing}


def _why_not(search: Search, records: Mapping[str, Mapping[str, Any]]) -> str:
    reasons = {
        "not_applicable": "no method applies to these contracts",
        "invalid": "the scenarios cannot exist; `sweep plan` says why",
        "outside": f"no scenario in these ranges has {' and '.join(search.conditions)}",
        "unmeasured": "no method estimates its error"
        if search.goal.error == "estimate"
        else "the true values are too small or too uncertain",
    }
    return reasons[max(reasons, key=lambda outcome: sum(record[outcome] for record in records.values()))]
