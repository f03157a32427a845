"""A forecast of a run: the plan's estimates, corrected by a short probe of some markets."""

import contextlib
import itertools
import math
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from sweep._engine.planning.cost import pricer_seconds
from sweep._engine.planning.plan import Plan, plan
from sweep._engine.planning.probe import Findings
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.pricers.resolve import resolve
from sweep._engine.search.objective import yardstick_settings
from sweep._errors import RunError
from sweep._study.scenarios.batches import MAX_COVARIANCE
from sweep._study.study_file.load import load
from sweep._study.study_file.search import Search, outer_shape
from sweep._study.study_file.sources import Source

SECONDS = 11.0
"""By default the probe is ended this long after the forecast began."""

LONG_RUN, LONGER = 3600.0, 4
"""A run of over an hour is probed for longer: a few hard markets take most of it, and they must be met."""

EVALUATION_SECONDS = 5e-4  # of a search, beyond its pricing
PROCESS_BYTES = 350e6
PAGE = 4096  # what the smallest file takes


@dataclass(frozen=True)
class Forecast:
    plan: Plan
    findings: Findings
    seconds: float  # for the scenarios of the store
    with_fewer_paths: float  # the same, if no reference ran more than the probe's `FEWER_PATHS`
    evaluations: int  # of the search that comes before those, if there is one
    search_seconds: float
    measured: float  # the share of `seconds` that lies within the sizes that were timed
    uncertainty: float  # the standard error of `seconds`, from the scatter of the timed markets
    memory: float
    disk: float


def forecast(source: Source, patience: float | None = None) -> Forecast:
    start, study = time.monotonic(), load(source)
    pricers = resolve(study)
    planned = plan(study, pricers)
    layout, blocks = planned.layout, planned.blocks
    # How many markets of each size there are, counting one again for each block of its columns.
    markets = np.bincount(planned.size_of.ravel()) / planned.size_of.size
    markets *= study.n_scenarios / math.prod(blocks.lengths(0)[1].values())

    def deadline(found: Findings) -> float:
        is_long = markets @ _corrected(planned, found, 0) > LONG_RUN
        return start + (patience or (LONGER * SECONDS if is_long else SECONDS))

    *_, found = Findings(), *_probed((study.resolved, study.attachments, pricers), deadline)
    seconds, fewer = (markets * (_corrected(planned, found, budget) + planned.overhead) for budget in (0, 1))
    dearest = planned.seconds[list(found.seconds)].max(initial=0)
    measured = seconds[planned.seconds <= dearest].sum() / seconds.sum()

    variables = layout.variables()
    stored = {
        name: np.dtype(variable.dtype).itemsize * math.prod(layout.sizes[dim] for dim in variable.dims)
        for name, variable in variables.items()
    }
    disk = sum(size * _share_kept(name, found, planned) for name, size in stored.items())
    disk += PAGE * planned.files + sum(map(len, study.attachments.values()))
    covariance = 8 * max(MAX_COVARIANCE, *(size.n_terms**2 for size in planned.sizes))
    memory = PROCESS_BYTES + 3 * sum(stored.values()) / len(blocks) + 6 * covariance
    times = seconds.sum(), fewer.sum(), *_search(planned, pricers), measured, _uncertainty(seconds, found)
    return Forecast(planned, found, *times, memory, disk)


def _corrected(planned: Plan, found: Findings, budget: int) -> np.ndarray:
    """A market's seconds by size: as timed, or else the model's, off by as much as at the sizes nearby."""
    if not found.seconds:
        return planned.seconds
    probed = sorted(found.seconds, key=planned.seconds.__getitem__)
    ratios = [np.mean(found.seconds[size], axis=0)[budget] / planned.seconds[size] for size in probed]
    ratio = np.interp(np.log(planned.seconds), np.log(planned.seconds[probed]), ratios)
    ratio[probed] = ratios  # sizes may tie in the model
    return planned.seconds * ratio


def _uncertainty(seconds: np.ndarray, found: Findings) -> float:
    """From the `seconds` of all sizes. One that was timed once may be off by all of its time."""
    trials = [np.array(each)[:, 0] for each in found.seconds.values()]
    shares = [t.std(ddof=1) / t.mean() / math.sqrt(len(t)) if len(t) > 1 else 1.0 for t in trials]
    timed = seconds[list(found.seconds)]
    return float(np.linalg.norm(timed * shares) * seconds.sum() / timed.sum()) if found.seconds else 0.0


def _search(planned: Plan, pricers: Sequence[Pricer]) -> tuple[int, float]:
    """How many scenarios a search tries, and the cost model's seconds for them."""
    study = planned.study
    if "search" not in study.resolved or study.reference is None:
        return 0, 0.0
    goal, n_columns = Search.of(study).goal, math.prod(map(len, study.column_axes))
    each = np.zeros(len(planned.sizes))
    for (at, size), pricer in itertools.product(enumerate(planned.sizes), pricers):
        yardstick = pricer_seconds(Pricer("auto", "auto", {}, "", ""), n_columns, size)
        if not goal.by_auto(pricer.name):
            settings = yardstick_settings(study.reference, None, ())
            yardstick = size.reference_seconds(settings, n_columns)
        each[at] += pricer_seconds(pricer, n_columns, size) + yardstick + EVALUATION_SECONDS
    evaluations = goal.evaluations * math.prod(outer_shape(study.axes).values())
    return evaluations * len(pricers), evaluations * float(each[planned.size_of].mean())


def _share_kept(name: str, found: Findings, planned: Plan) -> float:
    """Roughly what compression leaves of a variable: most of computed numbers, and little of the rest."""
    of_reference = "reference" in name or name.endswith("error")
    repetitive = name.endswith(("status", "seconds", "paths")) or (
        of_reference and not planned.study.reference
    )
    if name == "error_estimate":
        return max(len(found.estimating) / len(planned.layout.pricers), 0.02)
    return 0.1 if repetitive else 0.9


def _probed(request: object, deadline: Callable[[Findings], float]) -> Iterator[Findings]:
    """The probe's findings as they grow. It runs in a process of its own, which can be ended at any point."""
    answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def converse(questions: IO[bytes], replies: IO[bytes]) -> None:
        with contextlib.suppress(OSError, ValueError, EOFError, pickle.UnpicklingError):
            pickle.dump(request, questions)
            questions.flush()
            while True:
                answers.put(pickle.load(replies))
        answers.put(None)

    command = [sys.executable, "-P", "-m", "sweep._engine.planning.probe"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
    ) as probe:
        talk = threading.Thread(target=converse, args=(probe.stdin, probe.stdout), daemon=True)
        talk.start()
        try:
            with contextlib.suppress(queue.Empty):
                answer: Any = Findings()
                while answer := answers.get(timeout=max(deadline(answer) - time.monotonic(), 0)):
                    if isinstance(answer, str):
                        raise RunError(answer)
                    yield answer
        finally:
            probe.kill()
            talk.join(1)
            assert probe.stdin
            with contextlib.suppress(OSError):  # closing sends what the probe did not live to read
                probe.stdin.close()
