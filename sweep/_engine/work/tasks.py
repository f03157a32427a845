"""The kinds of task: computing spans, or a part of a long reference; gathering a block, and checking some."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pricing import Status
from store._for_sweep import Span
from sweep._engine.pricers.measure import Request
from sweep._engine.pricers.quoted import look_up
from sweep._engine.pricers.sandbox import measure_safely
from sweep._engine.work.cells import REFERENCE, Cells
from sweep._engine.work.compiling import working_time
from sweep._engine.work.job import Job, Session
from sweep._engine.work.references import References, Round, RoundPart, record
from sweep._engine.work.threads import one_thread
from sweep._engine.work.warm_up import warm_up
from sweep._study.scenarios.batches import Group, Invalid, scenarios

STEP_SECONDS = 2.0
"""Markets are begun in steps of at most this time, between which a task may stop."""

OVERRUN, LEAST_PATIENCE = 1.5, 1.0
"""A task stops, or hands a round out, at this multiple of its intended length, or these seconds if more."""


@dataclass(frozen=True)
class Order:
    """Spans to compute, with their estimated seconds."""

    spans: dict[Span, float]
    length: float  # seconds that the task is meant to take
    state: References | None = None  # of the one span, if it has waited for parts
    apart: bool = False  # whether even built-in methods run in a child process


@dataclass
class OrderResult:
    """What became of an order's spans: saved, `left` for lack of time, or waiting for `rounds`."""

    saved: dict[Span, bool] = field(default_factory=dict)  # with whether that finished the block
    left: list[Span] = field(default_factory=list)
    state: References | None = None
    rounds: list[Round] = field(default_factory=list)
    computed: int = 0
    reused: int = 0
    references: int = 0  # scenarios whose reference was computed
    seconds: float = 0.0


def run_spans(job: Job, order: Order) -> OrderResult:
    """Compute and save as much of an order as fits in its time, and at least one market."""
    session, report, start = job.open(), OrderResult(), working_time()
    patience = max(OVERRUN * order.length, LEAST_PATIENCE)

    def in_time() -> bool:
        return working_time() - start < patience and report.state is None

    def longest_round() -> float:
        return patience if working_time() - start < patience else 0.0

    for span, seconds in order.spans.items():
        steps: list[tuple[Cells, References]] = []
        each, reached = seconds / span.markets, span.start
        while reached < span.stop and (in_time() or not (steps or report.saved or report.state)):
            count = span.markets if order.state else max(int(min(session.stride, STEP_SECONDS) / each), 1)
            state = order.state or References(span.between(reached, min(reached + count, span.stop)))
            began, reached = working_time(), state.span.stop
            with one_thread():
                cells = _step(job, session, state, order.apart, longest_round, report)
            if cells is not None:
                steps.append((cells, state))
            if not session.stride:  # this step has started the process of a user's method
                start = working_time()
            took = working_time() - began + sum(one.seconds for one in report.rounds)
            growth = min(min(STEP_SECONDS, patience) / max(took, 1e-6), 8)
            session.stride = max(each * state.span.markets * growth, session.stride if growth >= 1 else 0)
        if steps:
            done = span.between(span.start, steps[-1][0].span.stop)
            report.saved[done] = session.writer.save(done, [cells for cells, _ in steps])
            for name in (name for _, state in steps for name in state.with_parts()):
                session.writer.drop_parts(span.block, name)
        if reached < span.stop:
            report.left.append(span.between(reached, span.stop))
    report.seconds = working_time() - start
    return report


def run_part(job: Job, part: RoundPart) -> None:
    writer = job.open().writer
    with one_thread():
        arrays = part.compute()
    writer.save_part(part.span.block, part.market, part.paths, arrays)


def gather_block(job: Job, whole: Span) -> list[Span]:
    """Merge a block's pieces, or write them to its chunks, and give the spans that it lacks."""
    return job.open().writer.gather(whole)


def check_blocks(job: Job, numbers: Sequence[int]) -> list[int]:
    """Those of some finished blocks that are damaged."""
    store = job.open().writer.store
    return [number for number in numbers if not store.is_sound(number)]


def _step(
    job: Job,
    session: Session,
    state: References,
    apart: bool,
    longest: Callable[[], float],
    report: OrderResult,
) -> Cells | None:
    """The results of the span of `state`; None if it has to wait for rounds, which the report then names."""
    if job.refining:
        copied = session.refiner.step(state, longest, report.rounds)
        report.state = None if copied else state
        return copied
    study, writer = session.study, session.writer
    cells = Cells(writer.store, state.span, [pricer.label for pricer in job.pricers])
    markets = cells.markets
    sources = [session.own, *session.others] if state.span.revision > 0 else session.others
    request, computed, reused, references = Request(study.greeks, study.repeats), 0, 0, 0
    for group in scenarios(study, markets, cells.columns):
        if isinstance(group, Invalid):
            cells.invalidate(group.rows, slice(None), group.reason)
            continue
        _describe(cells, group)
        if not (session.warm or sources or apart or job.timeout):  # with those, the work may not be done here
            session.warm = True
            warm_up(group.batch, job.pricers, study.reference)
        reused += sum(source.fill(cells, group, markets) for source in sources)
        for places, wanted in cells.pending(REFERENCE, group.rows):
            if study.reference is None:
                cells.status(REFERENCE)[np.ix_(group.rows[places], wanted)] = Status.NOT_APPLICABLE
                continue
            for place in places.tolist():
                row, alone = int(group.rows[place]), group.batch.take(slice(place, place + 1), wanted)
                if isinstance(found := state.advance(row, alone, study.reference, writer, longest), Round):
                    report.rounds.append(found)
                else:
                    record(found, cells, row, wanted)
                    references += len(wanted)
        for who, pricer in enumerate(() if report.rounds else job.pricers):
            for places, wanted in cells.pending(who, group.rows):
                if pricer.quoted:
                    outcome = look_up(pricer, study, markets.index, group.rows[places], study.greeks)
                else:
                    batch = group.batch.take(places, wanted)
                    outcome = measure_safely(pricer, batch, request, job.timeout, apart)
                cells.put(who, group.rows[places, None], wanted, outcome.arrays)
                cells.note(who, outcome.reasons)
                computed += len(places) * len(wanted)
    if report.rounds:
        report.state = state
        return None
    assert (cells["status"] != Status.PENDING).all()
    cells.derive_errors(study.greeks)
    report.computed += computed
    report.reused += reused
    report.references += references
    return cells


def _describe(cells: Cells, group: Group) -> None:
    more = {"underlying_forward": group.facts["forward"], "effective_strike": group.batch.contract_strikes}
    for name, values in {**group.facts, **more}.items():
        if name in cells.variables:
            cells[name][group.rows] = values.reshape(len(group.rows), -1)[:, : cells[name].shape[1]]
    places, columns = np.nonzero(np.isnan(group.batch.strikes))
    if len(places):
        cells.invalidate(group.rows[places], columns, group.gap)
