"""`sweep.explain`."""

import json
import math
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pricing import METHODS, InputError
from pricing._for_sweep import SMILE, Array, Indices, Mask, lookup
from store import StoreError
from store._for_sweep import Where, by_trade
from sweep._engine.explain.formulas import find_formulas, name_nearest
from sweep._engine.explain.implied import solve
from sweep._engine.explain.inquiry import NOISE, Inquiry, by_formula
from sweep._engine.explain.market_data import find_market_data
from sweep._engine.explain.repricing import ALL, EXACT, Formula, Moves, Repricer
from sweep._engine.explain.slips import find_slips
from sweep._engine.explain.stages import Stages
from sweep._engine.explain.vendor import VendorRepricer
from sweep._engine.work.threads import one_thread
from sweep._study.book.book import DIM
from sweep._study.book.stress import unstressed
from sweep._study.stored.reopen import stored_study
from sweep._study.study import Study
from sweep._words import counted

PARTS = ("approximation", "convention", "inputs", "unexplained")
WORTH_NAMING = 0.1  # the least share of an error without a cause that a method must explain
CONVENTIONS = {
    "atm": "at the money, whatever the strike",
    "moneyness": "with each volatility read from its smile at the option's moneyness",
    "matched": "on the lognormal market with the same second moments",
}


def explain(
    dataset: xr.Dataset,
    pricer: str,
    tolerance: float | None = None,
    *,
    where: Where = None,
    unit: str = "price",
    progress: bool = True,
) -> pd.DataFrame:
    """Why the prices of a book differ from the reference, trade by trade.

    The trades are priced again in this process, by every built-in method and smile convention, with the usual
    slips, and at other correlations and volatilities. A cause is named only if the quote agrees with it to
    its rounding or other trades share it. The store is not changed.

    Parameters
    ----------
    dataset
        The store of a study with a ``[book]`` and a reference, from `sweep.open`.
    pricer
        A column of quotes, or a method of the study.
    tolerance
        The largest error, in `unit`, that needs no cause. By default it is the quote's rounding plus 3
        standard errors of the reference.
    where, unit
        As in `store.summary`.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    pandas.DataFrame
        A row per ``trade``, with its ``cause``, the ``detail`` in words, the ``method`` that the quote
        follows or is nearest to, and whether it ``matches`` its explanation to its rounding. Its ``error`` is
        the sum of ``approximation``, ``convention``, ``inputs`` (which takes in the slips) and
        ``unexplained``, all in `unit`. ``implied_correlation`` is the mean over the trade's pairs of assets,
        and ``implied_volatility_scale`` the factor on all its volatilities, at which the quote is right.
        ``correlation_solutions`` and ``volatility_solutions`` say whether there is ``one`` such value,
        ``none``, ``several`` (the nearest is given) or ``any``. Your own ``correlation``, the ``value``, the
        ``reference``, the ``scale`` from price units to `unit`, the ``money_error``, the ``quantity`` and the
        trade's labels stand beside them.

    Raises
    ------
    StoreError
        If the store is not that of a book with a reference, or the question does not fit it.
    """
    study, point = _book_of(dataset)
    today = dataset.isel({dim: [at] for dim, at in point.items()})
    judged = by_trade(today, pricer, tolerance, where=where, unit=unit)
    assert study.book is not None
    trades = np.array([study.book.places[name] for name in judged[DIM]], dtype=np.intp)
    with Stages(progress) as stages, one_thread(), np.errstate(all="ignore"):
        ours = Repricer(study, point, stages.advance)
        theirs = VendorRepricer(ours, pricer)
        stages.begin("trying the methods, which are compiled on first use")
        inquiry = _inquiry(theirs, judged, trades)
        formulas = _formulas(inquiry, dataset.isel(point), pricer, theirs.given)
        find_formulas(inquiry, formulas, _kinds(study))
        stages.begin("trying the usual slips")
        find_slips(inquiry, formulas)
        stages.begin("looking for shared market data")
        find_market_data(inquiry, formulas)
        name_nearest(inquiry, formulas)
        columns = _causes(inquiry, judged, trades)
        stages.begin("implying correlations and volatilities")
        columns |= _implied(inquiry, ours, judged, trades)
    kept = {name: judged[name].to_numpy() for name in ("value", "reference", "scale")}
    kept["money_error"] = (kept["value"] - kept["reference"]) * study.book["quantity"][trades]
    terms = {name: values[trades] for name, values in study.book.coordinates.items()}
    frame = pd.DataFrame({DIM: judged[DIM].to_numpy()} | columns | kept)
    frame = frame.assign(**{name: values for name, values in terms.items() if name not in frame})
    labels = {dim: today[dim].item() for dim in point}
    frame.attrs = judged.attrs | {"causes": dict(Counter(frame["cause"])), "unstressed": labels}
    frame.attrs["notes"] += theirs.notes
    frame.attrs["methods"] = {each.label: _in_words(each) for each in formulas if each.name and each.label}
    return frame


def is_explainable(dataset: xr.Dataset) -> bool:
    """Whether a store is that of a book, and has today's market among its stresses."""
    try:
        _book_of(dataset)
    except StoreError:
        return False
    return True


def _book_of(dataset: xr.Dataset) -> tuple[Study, dict[str, int]]:
    """The study, and the place of today's market on each of its stresses."""
    if not isinstance(dataset, xr.Dataset) or "study" not in dataset.attrs:
        raise StoreError("explain takes a dataset from `sweep.open` or `sweep.run`")
    if DIM not in dataset.dims or "book" not in json.loads(dataset.attrs["study"]):
        raise StoreError("explain needs the trades of a [book], and this store has none: see `sweep summary`")
    study = stored_study(dataset)
    if "sample" in dataset.dims or "search" in dataset.attrs:
        raise StoreError("explain needs today's market, which a [sample] or [search] leaves out")
    axes = [axis for axis in study.axes if axis.name != DIM]
    if any(dataset.sizes.get(axis.name) != len(axis) for axis in axes):
        raise StoreError("explain needs the stresses of the whole store: select trades with `where`")
    try:
        labels = unstressed(axes, study.resolved["base"])
    except InputError as error:
        raise StoreError(str(error)) from None
    return study, {axis.name: axis.labels.tolist().index(labels[axis.name]) for axis in axes}


def _inquiry(theirs: VendorRepricer, judged: pd.DataFrame, trades: Indices) -> Inquiry:
    def column(name: str) -> Array:
        values = np.full(len(theirs.book), np.nan)
        values[trades] = judged[name].to_numpy()
        return values

    quotes, exact, noise = column("value"), column("reference"), NOISE * column("reference_stderr")
    breach = np.abs(quotes - exact) > column("allowed")
    inquiry = Inquiry(theirs, quotes, column("precision"), exact, noise, column("notional"), breach)
    own = np.flatnonzero(theirs.given & inquiry.quoted)
    prices, slack = inquiry.quote(theirs.markets(own), EXACT, own)
    if invalid := int(np.isnan(prices).sum()):
        theirs.notes.append(
            f"The inputs of {theirs.quote} give no valid market for {counted(invalid, 'trades')}."
        )
    moved = np.abs(prices - exact[own]) > slack - inquiry.precision[own]
    inquiry.exact[own[moved]], inquiry.noise[own[moved]] = (
        prices[moved],
        (slack - inquiry.precision[own])[moved],
    )
    return inquiry


def _kinds(study: Study) -> list[bool]:
    """Vendors tend to have one formula for spreads, and another for contracts with one side."""
    assert study.book is not None
    short = np.add.reduceat(study.book["weight"] < 0, study.book["first"][:-1], dtype=int)
    return ((short > 0) & (short < np.diff(study.book["first"]))).tolist()


def _formulas(inquiry: Inquiry, today: xr.Dataset, judged: str, own_inputs: Mask) -> list[Formula]:
    """The exact price, the study's own methods with their stored prices, and then the built-in ones."""
    book, formulas, seen = inquiry.repricer.book, [EXACT], []
    places = [book.places[name] for name in today[DIM].values.tolist()]
    for record in json.loads(today.attrs["pricers"]):
        label, name, settings = record["label"], record["name"], record["settings"]
        if record.get("quoted") or name == EXACT.name or label not in today["pricer"].values:
            continue
        if name in METHODS:
            formula = Formula(label, name, settings, _convention(settings))
            seen.append((name, settings))
        elif label != judged:
            formula = Formula(label, None)
        else:
            continue
        prices = np.full(len(book), np.nan)
        prices[places] = today["price"].sel(pricer=label).values
        inquiry.record(formula, np.where(own_inputs, np.nan, prices))
        formulas.append(formula)
    labels = {formula.label for formula in formulas}
    for convention, settings in _conventions(inquiry.repricer).items():
        for name in sorted(METHODS, key=lambda name: name != EXACT.name):
            method, label = lookup(name), f"{name}_{convention}" if convention else name
            if label != EXACT.name and not method.sampled and (name, method.configure(settings)) not in seen:
                label = f"{label} (default settings)" if label in labels else label
                formulas.append(Formula(label, name, settings, convention))
    return formulas


def _in_words(formula: Formula) -> str:
    assert formula.name is not None
    words = "the exact price" if formula.name == EXACT.name else lookup(formula.name).summary
    return f"{words}; {CONVENTIONS[formula.convention]}" if formula.convention else words


def _conventions(repricer: Repricer) -> dict[str, Mapping[str, object]]:
    """The settings by which a method for lognormal markets may price this book, by their names."""
    conventions: dict[str, Mapping[str, object]] = {"": {}}
    if "smile" in repricer.base or np.any(repricer.base.get("smile_convexity", 0)):
        conventions |= {name: {"smile": name} for name in SMILE.choices}
    if repricer.base["model"] not in ("gbm", "normal"):
        conventions["matched"] = {"matched": True}
    return conventions


def _convention(settings: Mapping[str, object]) -> str:
    return "matched" if settings.get("matched") else str(settings.get("smile") or "")


def _causes(inquiry: Inquiry, judged: pd.DataFrame, trades: Indices) -> dict[str, np.ndarray]:
    """The cause of each trade's error, and its parts."""
    quotes, reference, exact = inquiry.quotes[trades], judged["reference"].to_numpy(), inquiry.exact[trades]
    formulas, own = inquiry.formula[trades], inquiry.own_prices(trades)
    by_convention, conventions = exact.copy(), _conventions(inquiry.repricer)
    for formula, rows in by_formula(formulas):
        if formula.convention in conventions.keys() - {""}:
            settings = conventions[formula.convention]
            shortcut = Formula(f"{EXACT.name}_{formula.convention}", EXACT.name, settings, formula.convention)
            by_convention[rows] = inquiry.prices([shortcut], trades[rows])[0]
    explained = np.where(np.isnan(inquiry.explained[trades]), own, inquiry.explained[trades])
    parts = (
        own - by_convention,
        by_convention - exact,
        explained - own + exact - reference,
        quotes - explained,
    )
    cause, detail = inquiry.cause[trades], inquiry.detail[trades]
    # A quote may be right on the vendor's inputs, or mostly off because of them, whatever its formula.
    allowed, of_formula = judged["allowed"].to_numpy(), np.abs(own - exact)
    by_method = (cause == "method") & (exact != reference)
    by_inputs = by_method & (of_formula <= np.maximum(allowed, np.abs(exact - reference)))
    by_inputs |= (cause == "unknown") & (exact != reference) & (np.abs(quotes - exact) <= allowed)
    cause[by_inputs], detail[by_inputs] = "inputs", "the price on its own inputs"
    cause[(cause == "method") & (formulas == EXACT)] = "unknown"
    cause[inquiry.quoted[trades] & ~inquiry.breach[trades]] = "none"
    shares = 1 - np.abs(parts[-1] / (quotes - reference))
    for at in np.flatnonzero(np.isin(cause, ("method", "unknown")) & inquiry.quoted[trades]):
        detail[at] = _nearness(formulas[at], cause[at], inquiry.settled[trades[at]], shares[at])
    detail[np.isnan(reference)] = "it has no reference"
    detail[np.isnan(quotes)] = "it has no price"
    scale = np.where(inquiry.quoted[trades], judged["scale"].to_numpy(), np.nan)
    return {
        "error": (quotes - reference) * scale,
        "cause": cause,
        "method": np.array([formula.label if formula else "" for formula in formulas], dtype=object),
        "detail": detail,
        "matches": inquiry.settled[trades],
    } | {name: part * scale + 0.0 for name, part in zip(PARTS, parts, strict=True)}


def _nearness(formula: Formula | None, cause: str, agrees: bool, share: float) -> str:
    if formula == EXACT and agrees:
        return "the error is within the quote's rounding and the reference's noise"
    if formula is None or formula == EXACT or (cause == "unknown" and not share >= WORTH_NAMING):
        return "no method, slip or shared input explains it"
    if agrees:
        return f"the price of {formula.label}"
    if cause == "method":
        return f"near the price of {formula.label}, which explains {math.floor(100 * share)}% of the error"
    return (
        f"{formula.label} would explain {math.floor(100 * share)}% of the error, but does not give the quote"
    )


def _implied(
    inquiry: Inquiry, ours: Repricer, judged: pd.DataFrame, trades: Indices
) -> dict[str, np.ndarray]:
    """By the exact price on our own market; by the vendor's formula where such an input is the cause."""
    formulas = np.full(len(inquiry.quotes), EXACT, object)
    base = np.full(len(inquiry.quotes), np.nan)
    base[trades] = judged["reference"].to_numpy()
    by_own = np.flatnonzero(np.isin(inquiry.cause, ("correlation", "volatility")) & (inquiry.exact == base))
    formulas[by_own], base[by_own] = inquiry.formula[by_own], inquiry.own_prices(by_own)

    def sizes(of_volatility: bool, among: np.ndarray) -> tuple[Array, np.ndarray]:
        at = trades[among]
        everywhere = np.full(len(at), ALL)
        moves = Moves(np.full(len(at), of_volatility), everywhere, everywhere, np.zeros(len(at)))
        precision = (inquiry.precision + inquiry.noise)[at]
        roots = solve(ours, at, moves, (inquiry.quotes - base)[at], precision)
        found, slopes = roots.nearest()
        # Far from today's market the quick formula's error has changed, which one step of Newton's mends.
        far = np.flatnonzero(inquiry.breach[at] & np.isfinite(found) & (slopes != 0))
        for formula, rows in by_formula(formulas[at[far]]):
            rows = far[rows]
            prices = inquiry.quote(ours.moved(at[rows], moves.take(rows, found[rows])), formula, at[rows])[0]
            steps = np.nan_to_num((inquiry.quotes[at[rows]] - prices) / slopes[rows])
            found[rows] += np.where(np.abs(steps) < np.abs(found[rows]) / 2, steps, 0.0)
        words = roots.solutions(precision)
        values, solutions = np.full(len(trades), np.nan), np.full(len(trades), "", object)
        values[among], solutions[among] = np.where(words == "any", np.nan, found), words
        return values, solutions

    quoted = inquiry.quoted[trades]
    paired = quoted & np.array([len(ours.assets[trade]) > 1 for trade in trades], dtype=bool)
    means = np.full(len(trades), np.nan)
    means[paired] = [ours.mean_correlation(trade) for trade in trades[paired]]
    (shifts, of_correlation), (factors, of_volatility) = sizes(False, paired), sizes(True, quoted)
    return {
        "implied_correlation": np.clip(means + shifts, -1, 1),
        "correlation": means,
        "correlation_solutions": of_correlation,
        "implied_volatility_scale": 1 + factors,
        "volatility_solutions": of_volatility,
    }
