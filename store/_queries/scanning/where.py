"""Conditions on scenarios, such as ``volatility=0.3`` or ``strike=10..30``."""

import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from store._errors import StoreError, damaged
from store._queries.scanning.features import CALL_PUT, FEATURES, MARKET_FEATURES, REGIME, derivable

Where: TypeAlias = str | Iterable[str] | Mapping[str, Any] | None
Test: TypeAlias = Callable[[NDArray[Any]], NDArray[np.bool_]]

SELECTED = "selected"
ASSET_NAME = "asset_name"  # the coordinate that names the places along `asset`
ROUNDING = 1e-9  # what a range's arithmetic may leave, relative to the value
PRINTED = 1e-5  # values are printed to six digits, and can be pasted back


@dataclass(frozen=True)
class Selection:
    """The places kept along each dimension, and the tests that cut across dimensions."""

    index: dict[str, NDArray[np.intp]]
    tests: list[tuple[str, Test]]
    text: str

    def empty(self) -> StoreError:
        return StoreError(f"no scenario has {self.text}" if self.text else "the dataset has no scenarios")


def select(dataset: xr.Dataset, conditions: Where) -> xr.Dataset:
    """The part of a dataset that meets every condition, with all of its dimensions.

    A condition on a feature may leave a set that is not a box. The result is then the smallest box around
    it, with a boolean coordinate ``selected``, which the queries obey.
    """
    selection = resolve(dataset, conditions)
    dataset = dataset.isel({d: at for d, at in selection.index.items() if len(at) < dataset.sizes[d]})
    if not selection.tests:
        return dataset
    mask = xr.Variable((), True)
    for name, test in selection.tests:
        try:
            variable = loaded(dataset, name)
            mask = mask & xr.Variable(variable.dims, test(variable.values))
        except (RuntimeError, ValueError) as error:
            raise damage(dataset, f"{name} cannot be read ({error})") from None
    if not mask.any():
        raise selection.empty()
    box = {dim: np.flatnonzero(mask.any([d for d in mask.dims if d != dim]).values) for dim in mask.dims}
    dataset, mask = dataset.isel(box).drop_vars(SELECTED, errors="ignore"), mask.isel(box)
    return dataset if mask.all() else dataset.assign_coords({SELECTED: mask})


def loaded(dataset: xr.Dataset, name: str) -> xr.Variable:
    """A variable or a feature, in memory."""
    if (derived := derivable(dataset.variables, dataset.attrs).get(name)) is None:
        return dataset[name].variable.compute()
    inputs = dict(zip(derived.inputs, xr.broadcast(*(dataset[n] for n in derived.inputs)), strict=True))
    return xr.Variable(inputs[derived.inputs[0]].dims, derived.of(lambda each: inputs[each].values))


def holds(conditions: Where, values: Mapping[str, NDArray[Any]]) -> NDArray[np.bool_]:
    """Where every condition holds, on arrays in memory that broadcast against each other."""
    derived = derivable(values)
    mask = np.ones(np.broadcast_shapes(*map(np.shape, values.values())), dtype=bool)
    for name, operator, operand, _ in _conditions(conditions):
        if name in derived:
            test = _feature_test(name, operator, operand, derived[name].labels)
            mask &= test(derived[name].of(values.__getitem__))
        elif name not in values:
            raise StoreError(f"{name!r} is not a feature: {_suggest(name, [*values, *derived])}")
        else:
            words = np.ravel(values[name]) if np.asarray(values[name]).dtype.kind not in "iuf" else None
            known = np.array(CALL_PUT) if name == "kind" else words
            mask &= _test(name, operator, operand, known)(values[name])
    return mask


def damage(dataset: xr.Dataset, symptom: str) -> StoreError:
    return damaged(dataset.encoding.get("source", "STORE"), symptom)


def resolve(dataset: xr.Dataset, where: Where) -> Selection:
    """Check the conditions against the dataset, reading only its coordinates."""
    kept = {str(dim): np.ones(size, dtype=bool) for dim, size in dataset.sizes.items()}
    tests: list[tuple[str, Test]] = [(SELECTED, np.asarray)] if SELECTED in dataset.coords else []
    texts, derived = [], derivable(dataset.variables, dataset.attrs)
    for word, operator, operand, text in _conditions(where):
        name = known_name(dataset, word)
        if name == "asset" and ASSET_NAME in dataset.coords and _are_names(operand, dataset[ASSET_NAME]):
            name = ASSET_NAME
        texts.append(text)
        if name not in dataset.coords and name not in dataset.dims:
            labels = derived[name].labels if name in derived else ()
            tests.append((name, _feature_test(name, operator, operand, labels)))
            continue
        variable = dataset[name]
        values = np.ravel(variable.values)
        test = _test(name, operator, operand, values)
        if variable.ndim != 1:
            tests.append((name, test))
        elif (passed := test(values)).any():
            kept[str(variable.dims[0])] &= passed
        else:
            raise StoreError(f"no scenario has {text}: {_describe(name, values)}")
    selection = Selection({d: np.flatnonzero(mask) for d, mask in kept.items()}, tests, " and ".join(texts))
    if not all(mask.any() for mask in kept.values()):
        raise selection.empty()
    return selection


def _are_names(operand: Any, names: xr.DataArray) -> bool:
    """Whether a condition gives assets by their names, and not by their places."""
    if isinstance(operand, slice):
        return False
    known = set(np.ravel(names.values).tolist()) - set(map(str, range(names.sizes.get("asset", 0))))
    return any(
        isinstance(x, str) and (x in known or not re.fullmatch(r"[\d.:]+", x)) for x in _items(operand)
    )


def known_name(dataset: xr.Dataset, word: str) -> str:
    """The coordinate or feature that a user's word stands for."""
    names = [str(name) for name in (*dataset.dims, *dataset.coords) if name != SELECTED]
    names += [  # features, and the parameters that a search found for each trade or case
        str(name)
        for name, variable in dataset.data_vars.items()
        if name in (*MARKET_FEATURES, *REGIME) or not ("pricer" in variable.dims or "reference" in str(name))
    ]
    names = list(dict.fromkeys([*names, *derivable(dataset.variables, dataset.attrs)]))
    name = "pricer" if word == "method" else word
    if name in names:
        return name
    if name in FEATURES:
        raise lacking(name)
    raise StoreError(f"{word!r} is not a feature, nor a parameter that varies here: {_suggest(word, names)}")


def lacking(feature: str) -> StoreError:
    return StoreError(
        f"this dataset lacks the feature {feature!r}, as stores of release 1.0 do: "
        "open the store with `sweep.open`, which works the features out from its study"
    )


def _suggest(word: str, names: list[str]) -> str:
    near = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(names)}"


def _conditions(where: Where) -> Iterable[tuple[str, str, Any, str]]:
    """Each condition as a name, an operator, an operand and its text."""
    if isinstance(where, Mapping):
        for name, operand in where.items():
            yield name, "=", operand, f"{name}={operand}"
        return
    rules = [where] if isinstance(where, str) else where or ()
    for text in (part for rule in rules for part in re.split(r"\s+and\s+(?=\w+\s*(?:[<>=]|!=))", str(rule))):
        match = re.fullmatch(r"\s*(\w+)\s*(<=|>=|!=|==|=|<|>)\s*(\S.*?)\s*", text, re.DOTALL)
        if match is None:
            raise StoreError(
                f"{text!r} is not a condition: write strike=10, strike=10,20, strike=10..30 or 'strike<30'"
            )
        yield match[1], match[2].replace("==", "="), match[3], text


def _feature_test(name: str, operator: str, operand: Any, labels: tuple[str, ...]) -> Test:
    """A test of numbers, which are places among `labels` if there are any."""
    if not labels:
        return _test(name, operator, operand, None)
    wanted = np.flatnonzero(_text_test(name, operator, operand, np.array(labels))(np.array(labels)))
    return lambda x: np.isin(x, wanted)


def _test(name: str, operator: str, operand: Any, values: NDArray[Any] | None) -> Test:
    if values is not None and values.dtype.kind not in "iuf":
        return _text_test(name, operator, operand, values)
    if operator not in ("=", "!="):
        bound = _number(name, operand)
        slack = _slack(bound) if "=" in operator else -_slack(bound)
        return (lambda x: x <= bound + slack) if "<" in operator else (lambda x: x >= bound - slack)
    spans = [_span(name, item, values) for item in _items(operand)]

    def test(x: NDArray[Any]) -> NDArray[np.bool_]:
        inside = np.zeros(np.shape(x), dtype=bool)
        for low, high in spans:
            inside |= (x >= low) & (x <= high)
        return inside if operator == "=" else ~inside & ~np.isnan(x)

    return test


def _text_test(name: str, operator: str, operand: Any, values: NDArray[Any]) -> Test:
    if operator not in ("=", "!=") or isinstance(operand, slice):
        raise StoreError(f"{name} is text, so it takes = or != and no range")
    known = [str(value) for value in values]
    if values.dtype.kind == "b" and isinstance(operand, str):
        operand = operand.title()
    wanted = [operand] if isinstance(operand, str) and operand in known else list(map(str, _items(operand)))
    for word in wanted:
        if word not in known:
            near = difflib.get_close_matches(word, known, n=1)
            mend = f"did you mean {near[0]!r}?" if near else _describe(name, values)
            raise StoreError(f"no {name} is {word!r}: {mend}")
    return lambda x: np.reshape([(str(v) in wanted) == (operator == "=") for v in np.ravel(x)], np.shape(x))


def _items(operand: Any) -> list[Any]:
    if isinstance(operand, str):
        return [item.strip() for item in operand.split(",")]
    return [operand] if np.ndim(operand) == 0 else list(operand)


def _span(name: str, item: Any, values: NDArray[Any] | None) -> tuple[float, float]:
    """The closed interval that a value or a range stands for."""
    if isinstance(item, str) and len(ends := re.split(r"\.\.|:", item)) == 2:
        item = slice(*(end.strip() or None for end in ends))
    if isinstance(item, slice):
        low = -math.inf if item.start is None else _number(name, item.start)
        high = math.inf if item.stop is None else _number(name, item.stop)
        if low > high:
            raise StoreError(f"{name}: the range {low:g}..{high:g} runs backwards: write {high:g}..{low:g}")
        return low - _slack(low), high + _slack(high)
    number = _number(name, item)
    slack = max(_slack(number), PRINTED * abs(number))
    if values is None:
        return number - slack, number + slack
    nearest = float(values[np.argmin(np.nan_to_num(np.abs(values - number), nan=np.inf))])
    if not abs(nearest - number) <= (_slack(number) if values.dtype.kind in "iu" else slack):
        raise StoreError(f"no scenario has {name}={item}: {_describe(name, values)}")
    return nearest, nearest


def _number(name: str, item: Any) -> float:
    try:
        number = float(item)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise StoreError(f"{name}: {item!r} is not a number or a range such as 10..30")
    return number


def _slack(bound: float) -> float:
    return ROUNDING * abs(bound) or 1e-12


def _describe(name: str, values: NDArray[Any]) -> str:
    numeric, values = values.dtype.kind in "iuf", np.array(list(dict.fromkeys(values.tolist())))
    if numeric and len(values) > 12:
        return f"{name} has {len(values):,} values from {np.nanmin(values):g} to {np.nanmax(values):g}"
    shown = [f"{value:g}" if numeric else str(value) for value in values[:30]]
    return f"{name} takes {', '.join(shown)}{', ...' if len(values) > 30 else ''}"
