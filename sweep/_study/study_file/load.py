"""Reading a study, and refusing any mistake in it."""

import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pricing import METHODS, InputError
from pricing._for_sweep import GREEKS, SMILE, Settings, suggest
from sweep._errors import StudyError
from sweep._study import limits
from sweep._study.book.book import DIM, Book, price_levels
from sweep._study.book.loading import book_of, check_book
from sweep._study.parameters.consistency import check_study, unused
from sweep._study.parameters.declared import DEFAULTS, MATRICES, parameter
from sweep._study.parameters.performance import as_shares, as_written, check_strikes
from sweep._study.scenarios.axes import Axis, grid_axis
from sweep._study.scenarios.smiles import review_smiles
from sweep._study.study import MethodEntry, Study
from sweep._study.study_file import sources
from sweep._study.study_file.fixed_parameters import case_table, fixed_table, overlay, under
from sweep._study.study_file.schema import ReferenceTable, StudyFile, parse
from sweep._study.study_file.search import with_samples
from sweep._study.study_file.surroundings import Surroundings
from sweep._tables.notes import accounts, announce, taking_notes, warn
from sweep._tables.units import check_cents

ENGINES = ("conditional", "plain", "none")


def load(source: sources.Source, amend: Callable[[dict[str, Any]], dict[str, Any]] = dict) -> Study:
    """The checked study at `source`, or a `StudyError` that names the key at fault.

    `amend` may change the content before it is checked.
    """
    with taking_notes() as notes:
        content, path, attachments = sources.read(source)
        try:
            study = build(amend(content), path, attachments)
            (check_study if study.book is None else check_book)(study)
            _warn_of_forward_curve(study)
            review_smiles(study)
        except InputError as error:
            raise StudyError(f"{path}: {error}" if path else str(error)) from None
        # A store may be passed on, so it names files as the study does.
        notes["warnings"] = [text.replace(f"{study.folder}{os.sep}", "") for text in notes["warnings"]]
    announce(notes)
    return dataclasses.replace(study, notes=notes)


def build(
    content: Mapping[str, Any], path: Path | None = None, attachments: Mapping[str, bytes] | None = None
) -> Study:
    """A study whose every value is valid on its own. `attachments` are those that `content` names."""
    written = parse(StudyFile, content)
    file = _with_shares(written)
    folder = path.parent.absolute() if path else Path.cwd()
    methods = _methods(file.methods, file.book.quotes if file.book else [])
    for greek in file.greeks:
        if greek not in GREEKS:
            raise InputError("greeks", f"{greek!r} is unknown; {suggest(greek, GREEKS)}")
    greeks = tuple(greek for greek in GREEKS if greek in file.greeks)
    with under("reference"):
        reference = _reference(file.reference, greeks)
    around = _surroundings(written, folder)
    book: Book | None = None
    attached: dict[str, bytes] = {}
    if file.book is None:
        with under("base"):
            base = fixed_table(file.base, around)
    else:
        book, base, attached = book_of(file, file.book, greeks, around, attachments or {})
    around = dataclasses.replace(around, names=base.get("asset_names"))
    named = _cases(file, base, around)
    cases = tuple(overlay(base, case) for case in named.values()) or (base,)
    axes = _axes(file, list(named), cases)
    if book is None:
        _check_units(written, cases, axes)
    if book is not None:  # beside a book, the base may say where on an axis today's market is
        varied = {*file.grid, *(file.sample or ()), *(file.search or ())}
        cases = ({key: value for key, value in base.items() if key not in varied},)
        axes = (Axis(DIM, np.array(book.names), {}), *axes)
    resolved = {
        "name": file.name or (path.stem if path else "study"),
        "seed": file.seed,
        "methods": [{"name": entry.name, "label": entry.label, **entry.settings} for entry in methods],
        "greeks": list(greeks),
        "base": base,
        "grid": file.grid,
        "cases": [{"name": name, **case} for name, case in named.items()],
        "matrices": _matrices(file, axes, cases, around),
        "reference": _stated(reference),
        "timing": file.timing.model_dump(),
    } | file.model_dump(include={"sample", "search", "timeout"}, exclude_none=True)
    if file.book is not None:
        resolved["book"] = {"quotes": file.book.quotes}
        resolved["attachments"] = {name: hashlib.sha256(data).hexdigest() for name, data in attached.items()}
    study = with_samples(Study(resolved, methods, axes, cases, reference, folder, attached, book=book))
    limits.within("grid", study.n_scenarios * len(methods), limits.CELLS, "prices")
    strata = math.prod(len(axis) for axis in axes if axis.structural)
    limits.within("grid", strata, limits.STRATA, "combinations of cases, sizes and text axes")
    return study


def _methods(given: Any, quotes: list[str]) -> tuple[MethodEntry, ...]:
    items = given if isinstance(given, list) else [given]
    entries: dict[str, MethodEntry] = {}
    for item in (each for one in items for each in (METHODS if one == "all" else [one])):
        settings = dict(item) if isinstance(item, Mapping) else {"name": item}
        name, function = settings.pop("name", None), None
        if callable(name):
            function, named = name, getattr(name, "func", name)  # a functools.partial has no name
            name = f"{named.__module__}:{getattr(named, '__name__', type(named).__name__)}"
        if not isinstance(name, str):
            raise InputError("methods", f"{item!r} is neither a method's name nor a table with a name")
        label = settings.pop("label", _label(name, settings))
        if not isinstance(label, str) or not label.strip() or label == "reference":
            raise InputError("methods", f"{label!r} cannot be a label")
        if label in entries:
            mend = f'{{ name = "{name}", label = "{label}_2" }}'
            raise InputError("methods", f"{label!r} appears twice; give one a label, as in {mend}")
        try:
            json.dumps(settings, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                "methods", f"{label}: settings must be finite numbers or text, not {settings}"
            ) from None
        entries[label] = MethodEntry(name, label, settings, function)
    for quote in quotes:
        if quote in entries or quote == "reference" or quotes.count(quote) > 1:
            mend = (
                f'call it otherwise, as in quotes = ["{quote}_2"] and columns = {{ {quote}_2 = "{quote}" }}'
            )
            raise InputError("book.quotes", f"{quote!r} is the name of another pricer: {mend}")
    if not entries and not quotes:
        raise InputError("methods", 'is empty; name some, or write "all"')
    return tuple(entries.values())


def _label(name: str, settings: Mapping[str, Any]) -> str:
    """A method's name, with the market that stands in for the study's."""
    label = name.rpartition(":")[2]
    if settings.get("matched") is True and ":" not in name:
        label += "_matched"
    if settings.get("smile") in SMILE.choices:
        label += f"_{settings['smile']}"
    return label


def _reference(table: ReferenceTable, greeks: tuple[str, ...]) -> Settings | None:
    if table.engine not in ENGINES:
        raise InputError("engine", f"{table.engine!r} is unknown; {suggest(table.engine, ENGINES)}")
    return None if table.engine == "none" else Settings(**table.model_dump(exclude_none=True), greeks=greeks)


def _stated(reference: Settings | None) -> dict[str, Any]:
    if reference is None:
        return {"engine": "none"}
    stated = dataclasses.asdict(reference)
    keys = ("engine", "paths") if reference.paths else ReferenceTable.model_fields
    return {key: stated[key] for key in keys if stated[key] is not None}


def _surroundings(file: StudyFile, folder: Path) -> Surroundings:
    in_every_case = set.intersection(*map(set, file.cases)) if file.cases else set()
    given = {*file.grid, *(file.sample or ()), *(file.search or ()), *in_every_case}
    chosen = {key: file.base[key] for key in ("model", "fx") if file.base.get(key) in parameter(key).choices}
    varied = {*file.grid, *(key for case in file.cases for key in case)}
    day_first, today = file.base.get("day_first"), file.base.get("valuation_date")
    axes = [*file.grid, *(file.sample or ()), *(file.search or ())]
    models = file.grid["model"] if isinstance(file.grid.get("model"), list) else []
    returns = [key for key in axes if key.startswith("shift") or (key == "model" and "normal" in models)]
    strikes = [table["strike"] for table in (file.base, file.grid, *file.cases) if "strike" in table]
    all_normal = file.cases and all(case.get("model") == "normal" for case in file.cases)
    return Surroundings(
        folder,
        given=frozenset(given),
        idle=frozenset(() if varied & {"model", "fx"} else dict(unused(DEFAULTS | chosen))),
        reweighted=any("weights" in case and "assets" not in case for case in file.cases),
        day_first=day_first if isinstance(day_first, bool) else None,
        today=today if isinstance(today, str) else None,
        strict=file.strict,
        base=file.base | {"model": "normal"} if all_normal else file.base,
        strikes=frozenset(text for strike in strikes for text in as_written(strike)),
        changes_returns=returns[0] if returns else "",
    )


def _cases(file: StudyFile, base: Mapping[str, Any], around: Surroundings) -> dict[str, dict[str, Any]]:
    around = dataclasses.replace(around, given=around.given | set(file.base), reweighted=False)
    cases = {}
    for number, table in enumerate(file.cases, start=1):
        table = dict(table)
        name = table.pop("name", None)
        if not isinstance(name, str) or not name:
            raise InputError("cases.name", f"case {number} needs a name, in quotes")
        if name in cases:
            raise InputError("cases.name", f"{name!r} appears twice")
        with under(f"cases.{name}"):
            cases[name] = case_table(table, file.base, base, around)
    return cases


def _warn_of_forward_curve(study: Study) -> None:
    """Warn of an average over a table of forwards by date, which are often the prices of futures."""
    if not any(entry["key"] == "forward_curve" for entry in accounts()):
        return
    for case in study.cases:
        values = {**case, **(study.book.market if study.book else {})}
        times = values.get("forward_curve", {}).get("times", ())
        legs = study.book.schedules if study.book else values.get("legs", [values])
        averaged = any(
            leg.keys() & {"start", "period"}
            or len(leg.get("fixing_times", ())) > 1
            or leg.get("n_fixings", 1) > 1
            for leg in legs
        )
        if averaged and len(times) > 1 and isinstance(times[0], str):
            warn(
                "forward_curve interpolates between its dates, so a fixing is on no one contract: "
                "for an average of the prompt contract's prices, give the table as futures"
            )


def _strike_and_legs(case: Mapping[str, Any], strikes: Any) -> tuple[float, list[float]]:
    """A case's largest strike, and the values of its legs."""
    names, weights = case.get("asset_names", []), case.get("weights", [])
    levels = price_levels(case, len(names) or len(weights)).tolist() if names or weights else []
    prices = dict(zip(names, levels, strict=False))
    legs = [leg["weight"] * prices[leg["asset"]] for leg in case.get("legs", ()) if leg["asset"] in prices]
    legs += [weight * level for weight, level in zip(weights, levels, strict=False)]
    return float(np.abs(strikes).max()), legs


def _check_units(file: StudyFile, cases: tuple[Mapping[str, Any], ...], axes: tuple[Axis, ...]) -> None:
    on_axis = next((axis.labels for axis in axes if axis.name == "strike"), 0.0)
    check_cents(file.strict, (_strike_and_legs(case, case.get("strike", on_axis)) for case in cases))
    for stated, case in zip(file.cases or [{}], cases, strict=True):
        check_strikes(file.grid | file.base | stated, case, case.get("strike", on_axis))


def _with_shares(file: StudyFile) -> StudyFile:
    """The study with any strike in percent as a number."""

    def plain(table: dict[str, Any]) -> dict[str, Any]:
        return table | {"strike": as_shares(table["strike"])} if "strike" in table else table

    tables = {"base": plain(file.base), "grid": plain(file.grid), "cases": list(map(plain, file.cases))}
    return file if file.book else file.model_copy(update=tables)


def _axes(file: StudyFile, names: list[str], cases: tuple[Mapping[str, Any], ...]) -> tuple[Axis, ...]:
    axes = [Axis("case", np.array(names), {})] if names else []
    with under("grid"):
        axes += [grid_axis(key, given) for key, given in file.grid.items()]
    if isinstance(file.base.get("strike"), list):
        raise InputError("base.strike", "must be one number; to sweep it, move it under [grid]")
    if ladders := [len(case["strike"]) for case in cases if isinstance(case.get("strike"), list)]:
        axes.append(Axis("strike_index", np.arange(max(ladders)), {}))
    return tuple(axes)


def _matrices(
    file: StudyFile, axes: tuple[Axis, ...], cases: tuple[Mapping[str, Any], ...], around: Surroundings
) -> dict[str, Any]:
    """The matrices that axes name, from ``[matrices]`` or else from files."""
    found = {}
    for axis in (axis for axis in axes if axis.name in MATRICES and axis.structural):
        names = cases[0].get("asset_names")
        with under("grid"):
            if any(case.get("asset_names") != names for case in cases):
                raise InputError(axis.name, "an axis of files needs the same assets in every case")
            for label in axis.labels.tolist():
                table = {axis.name: file.matrices.get(label, label)}
                found[label] = fixed_table(table, dataclasses.replace(around, names=names))[axis.name]
    return found
