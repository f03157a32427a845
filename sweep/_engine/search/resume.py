"""Whether a study's search has still to be made, given what is already at its destination."""

from collections.abc import Callable, Sequence

from pricing import InputError
from store import StoreError
from store._for_sweep import StoreWriter
from sweep._engine.executors.in_flight import Executor
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.provenance import attributes, difference
from sweep._engine.search.find import find, with_found
from sweep._errors import StudyError
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.scenarios.features import meets
from sweep._study.study import Study
from sweep._study.study_file.search import Search


def searched(
    study: Study,
    pricers: Sequence[Pricer],
    writer: StoreWriter,
    new_pool: Callable[[], Executor],
    *,
    overwrite: bool,
    update: bool,
    progress: bool,
) -> Study:
    """The study with its worst cases: those of the store that is being resumed, or else of a new search."""
    if "found" in study.resolved["search"]:
        return study
    _check_conditions(study)
    current = writer.inspect(overwrite)
    if current is not None and not overwrite:
        try:
            stored = with_found(study, current.study.get("search", {}).get("found", {}))
        except InputError:
            stored = study
        if not (update and difference(attributes(stored, pricers), current.attrs)):
            return stored  # if that is not the store's study, the run refuses it and says what differs
    return find(study, pricers, new_pool(), writer, progress)


def _check_conditions(study: Study) -> None:
    markets = Points.of(
        study.market_axes, {axis.name: slice(1) for axis in study.axes if axis.name != "sample"}
    )
    for group in scenarios(study, markets, Points.of(study.column_axes, {})):
        try:
            if isinstance(group, Group):
                meets(Search.of(study).conditions, group.batch, group.facts)
        except StoreError as error:
            raise StudyError(f"search.where: {error}") from None
