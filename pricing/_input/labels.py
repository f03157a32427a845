"""Aligning per-asset arguments by the labels of pandas, which is never imported, or of dictionaries."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pricing._types import InputError

Names = tuple[str, ...]

PLAIN = frozenset({float, int, list, tuple, np.ndarray, type(None)})
"""Types that carry no labels."""


class Labels(NamedTuple):
    """How a model's arguments were labelled, which says what an argument without labels may follow."""

    bare: Names  # the per-asset arguments without
    leader: str  # the argument whose order the model took; "names" if that was given
    dissenter: str  # a labelled list that came in another order than a leading one; empty if none did


def rows_of(frame: Any) -> list[dict[Any, Any]]:
    """The rows of a DataFrame, in which an index that has a name counts as a column."""
    return list((frame.reset_index() if any(frame.index.names) else frame).to_dict("records"))


def checked_names(key: str, given: Any) -> Names:
    """Distinct names."""
    if isinstance(given, str) or not isinstance(given, Iterable) or not (names := tuple(map(str, given))):
        raise InputError(key, "must be a list of names")
    if len(set(names)) < len(names):
        raise InputError(key, f"the name {Counter(names).most_common(1)[0][0]!r} appears more than once")
    return names


def labelled(key: str, given: Any, rank: int) -> tuple[Names | None, Any]:
    """The labels of the assets, if any, and the values with the assets on their last `rank` axes."""
    if isinstance(given, Mapping) and rank == 1:
        columns = list(given.values())
        alike = len({np.shape(column) for column in columns}) == 1
        return checked_names(key, given), np.transpose(columns) if alike and np.ndim(columns[0]) else columns
    axes = getattr(given, "axes", None)
    if not isinstance(axes, list) or len(axes) < rank:
        return None, given
    values, names = np.asarray(given), checked_names(key, axes[-1])
    if rank == 2:
        rows = checked_names(key, axes[0])
        if counted(names) != counted(rows):  # only one side is labelled
            return rows if counted(names) else names, values
        values = values[positions(key, rows, names, "its columns")]
    return names, values


def counted(names: Names) -> bool:
    """Whether labels are just 0, 1, 2 and so on, which pandas supplies where there are none."""
    return all(name == str(place) for place, name in enumerate(names))


def meaningful(labels: Names, order: Names) -> bool:
    """Whether `labels` are to be matched with `order`. A mere count is not, except with other numbers."""
    return set(labels) == set(order) or not (counted(labels) or counted(order))


def positions(key: str, labels: Names, order: Names, leader: str) -> list[int]:
    """Where each name of `order` stands among `labels`."""
    place = {label: index for index, label in enumerate(labels)}
    if place.keys() != set(order):
        extra, lacking = sorted(place.keys() - set(order)), [name for name in order if name not in place]
        faults = [f"{verb} {_some(names)}" for verb, names in (("has", extra), ("lacks", lacking)) if names]
        mend = "give both the same labels, or go by position, with a list or .to_numpy()"
        raise InputError(key, f"its labels do not match those of {leader}: it {' and '.join(faults)}; {mend}")
    return [place[name] for name in order]


def reordered(values: Any, places: list[int], rank: int) -> Any:
    """Values with the assets on their last `rank` axes taken from `places`."""
    if isinstance(values, list):
        return [values[place] for place in places]
    for axis in range(-rank, 0):
        values = np.take(values, places, axis=axis)
    return values


def ambiguous(bare: str, one: str, other: str) -> InputError:
    """The mistake of a list whose order cannot be known."""
    mend = f"label {bare} too, or state its order with the model's names=[...]"
    return InputError(
        bare, f"has no labels, and {one} and {other} list the assets in different orders; {mend}"
    )


def align(given: Mapping[str, tuple[Any, int]], names: Names | None) -> tuple[dict[str, Any], Any, Labels]:
    """Arguments, each with its rank, in one order of the assets; that order, if any; and how it was found.

    The order is `names`, or else that of the first labelled list, or else that of the first labelled matrix.
    """
    found = {key: labelled(key, value, rank) for key, (value, rank) in given.items()}
    orders = {key: labels for key, (labels, _) in found.items() if labels is not None}
    numbered = {key: set(labels) == set(map(str, range(len(labels)))) for key, labels in orders.items()}
    leader = "names" if names else min(orders, key=lambda key: (numbered[key], given[key][1]), default="")
    order = names or orders.get(leader, ())
    orders = {key: labels for key, labels in orders.items() if meaningful(labels, order)}
    values = {key: value for key, (_, value) in found.items()}
    for key, labels in orders.items():
        values[key] = reordered(values[key], positions(key, labels, order, leader), given[key][1])
    bare = tuple(key for key, value in values.items() if key not in orders and _is_sequence(value))
    others = (key for key, labels in orders.items() if given[key][1] == 1 and labels != order)
    dissenter = "" if names else next(others, "")
    if bare and dissenter:
        raise ambiguous(bare[0], leader, dissenter)
    return values, order or None, Labels(bare, leader, dissenter)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:5])) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
