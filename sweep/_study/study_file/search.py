"""The table ``[search]``, and the scenarios that a search has found as the dimension ``sample``."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing import InputError
from pricing._for_sweep import GREEKS, suggest
from store._for_sweep import COLUMN_DIMS
from sweep._study import limits
from sweep._study.parameters.declared import parameter
from sweep._study.scenarios.axes import Axis, sample_axis, sobol
from sweep._study.scenarios.box import Box
from sweep._study.study import Study, count_assets
from sweep._study.study_file.fixed_parameters import under
from sweep._study.study_file.schema import TomlTable, Whole, key_of, parse

ERRORS = ("absolute", "relative", "bp", "estimate")
YARDSTICKS = ("auto", "reference")
MOST_SEARCHES = 20_000


class Goal(TomlTable):
    """The keys of ``[search]`` that are not ranges."""

    evaluations: Whole = key_of(20_000, "Scenarios tried for each method.", ge=100, le=10**9)
    keep: Whole = key_of(5, "Distinct worst cases kept for each method.", ge=1, le=100)
    quantity: str = key_of("price", "Or one of the study's `greeks`, whose worst asset counts.")
    error: str = key_of("absolute", "Or `bp`, `relative`, or `estimate`: over the method's own estimate.")
    where: str | list[str] = key_of([], "Conditions on features, as `--where` takes them.")
    yardstick: str = key_of("auto", "What stands in for the true price in the search; or `reference`.")
    found: dict[str, Any] | None = None  # in a store: each key's values, and `worst_of`

    def by_auto(self, method: str) -> bool:
        """Whether `auto`, and not the reference, stands in for the true price while a method is searched."""
        return self.yardstick == "auto" and method != "auto"


@dataclass(frozen=True)
class Search:
    goal: Goal
    box: Box

    @classmethod
    def of(cls, study: Study) -> "Search":
        table, greeks = study.resolved["search"], study.greeks
        if study.reference is None:
            raise InputError("evaluations", 'need a reference to confirm them: remove engine = "none"')
        goal = parse(Goal, {key: value for key, value in table.items() if key in Goal.model_fields})
        choices = {"quantity": ("price", *GREEKS), "error": ERRORS, "yardstick": YARDSTICKS}
        for key, known in choices.items():
            if (word := getattr(goal, key)) not in known:
                raise InputError(key, f"{word!r} is unknown; {suggest(word, known)}")
        if goal.quantity not in ("price", *greeks):
            raise InputError(
                "quantity", f'must be among the Greeks: add greeks = ["{goal.quantity}"] at the top'
            )
        if goal.error == "estimate" and goal.quantity != "price":
            raise InputError("error", "a method estimates only the error of its price, not that of a Greek")
        ranges = {key: value for key, value in table.items() if key not in Goal.model_fields}
        for key, value in ranges.items():
            if key != "min_eigenvalue" and not isinstance(value, list | Mapping):
                _refuse_as_a_setting(key)
        box = Box.of(ranges, _largest_basket(study))
        if not box.ranges:
            raise InputError(
                "evaluations", "have nothing to vary: add a range, as in volatility = [0.1, 0.6]"
            )
        return cls(goal, box)

    @property
    def conditions(self) -> list[str]:
        return [self.goal.where] if isinstance(self.goal.where, str) else self.goal.where

    def axis(self, study: Study) -> Axis:
        """The dimension ``sample``. Until the search is over it holds draws, to be checked and planned."""
        shape = outer_shape(study.axes)
        if self.goal.found is not None:
            sets = {key: np.array(values) for key, values in self.goal.found.items()}
            tags = {"worst_of": sets.pop("worst_of", np.empty(0))}
            size = len(tags["worst_of"])
            if not size or any(values.shape != (*shape.values(), size) for values in sets.values()):
                raise InputError("found", "does not fit the study: remove it, to search again")
            return Axis("sample", np.arange(size), sets, tuple(shape), tags)
        searches = len(study.methods) * math.prod(shape.values())
        limits.within(
            "evaluations", searches, MOST_SEARCHES, "searches (methods x cases, trades and grid points)"
        )
        size = len(study.methods) * self.goal.keep
        return Axis("sample", np.arange(size), self.box.at(sobol(self.box.dimensions, size, study.seed)))


def with_samples(study: Study) -> Study:
    """The study with the dimension of its ``[sample]`` or its ``[search]``, which may need its other axes."""
    if "search" in study.resolved:
        if "sample" in study.resolved:
            raise InputError("search", "cannot go with [sample]: move those ranges under [search]")
        with under("search"):
            added = Search.of(study).axis(study)
    elif "sample" in study.resolved:
        with under("sample"):
            added = sample_axis(study.resolved["sample"], study.seed, _largest_basket(study))
    else:
        return study
    axes = sorted([*study.axes, added], key=lambda axis: axis.name == "strike_index")
    return dataclasses.replace(study, axes=tuple(axes))


def _largest_basket(study: Study) -> int:
    sizes = study.varied.get("n_assets")
    if sizes is not None:
        return int(sizes.max())
    cases = ({"case": case} for case in range(len(study.cases)))
    return max(count_assets(study.largest(case)) for case in cases)


def outer_shape(axes: Sequence[Axis]) -> dict[str, int]:
    """The dimensions with a search at each of their points. Strikes and kinds are searched together."""
    return {axis.name: len(axis) for axis in axes if axis.name not in ("sample", *COLUMN_DIMS)}


def _refuse_as_a_setting(key: str) -> None:
    try:
        parameter(key)
    except InputError:
        raise InputError(
            key, f"is not a known key; {suggest(key, [*Goal.model_fields, 'min_eigenvalue'])}"
        ) from None
    raise InputError(key, "must be a range such as [low, high]; to fix it, move it under [base]")
