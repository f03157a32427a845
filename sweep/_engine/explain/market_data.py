"""A correlation or a level of volatility at which the quotes of several trades are right.

Each open quote is solved for each input that could be behind it. Where the solutions of several trades lie
together, one value is fitted to them by each likely formula, and then judged on all trades that it concerns.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import pdtrc

from pricing._for_sweep import Array, Indices, Mask
from sweep._engine.explain.evidence import Candidate, distinct, is_near, is_shared
from sweep._engine.explain.implied import solve
from sweep._engine.explain.inquiry import Inquiry, some_of
from sweep._engine.explain.repricing import ALL, Formula, Moves, Repricer, pairs_of
from sweep._words import listed

FEW_ASSETS = 6  # up to which each asset and each pair is tried by itself
BREACHES, WITNESSES = 1000, 500  # the most that are solved: open breaches, and open trades within tolerance
TOGETHER = 0.1  # of their size: how near solutions must lie to be looked into
CLUSTERS, MEMBERS = 200, 12  # the most that are looked into, and the trades of each that a value is fitted to
SCOPES = ("part", "trade", "book")
NEAR = (0.1, 0.03)  # shares of a quote's error that a fitted value may leave unexplained


@dataclass(frozen=True)
class Input:
    """Volatilities or correlations: of one asset or pair wherever it is traded, or of all of a trade's."""

    kind: Literal["volatility", "correlation"]
    scope: Literal["part", "trade", "book"]
    assets: tuple[str, ...] = ()

    def place(self, assets: tuple[str, ...]) -> tuple[int, int] | None:
        """Where it stands in the market of a trade on these assets; None if it is not there."""
        if self.scope == "part":
            if not set(self.assets) <= set(assets):
                return None
            places = sorted(map(assets.index, self.assets))
            return places[0], places[1] if self.kind == "correlation" else ALL
        if self.scope == "trade" and tuple(sorted(assets)) != self.assets:
            return None
        return (ALL, ALL) if self.kind == "volatility" or len(assets) > 1 else None


@dataclass(frozen=True)
class Cluster:
    """Trades whose quotes ask for much the same move of one input."""

    input: Input
    trades: Indices
    slopes: Array
    size: float
    chance: float  # that stray errors lie so close together


def find_market_data(inquiry: Inquiry, formulas: Sequence[Formula]) -> None:
    """Put open quotes down to an input that several of them share."""
    clusters = sorted(_clusters(inquiry), key=lambda cluster: cluster.chance)[:CLUSTERS]
    in_use = inquiry.in_use
    candidates = [each for formula in in_use for each in _fitted(inquiry, clusters, formula)]
    _accept_shared(inquiry, candidates)
    # If all trades on some assets have another input, none of them has shown the formula.
    left = [each for each in clusters if each.chance < 0.01 and inquiry.open[each.trades].all()][:10]
    for formula, its in _best_formulas(
        inquiry, left, [each for each in formulas if each not in in_use]
    ).items():
        candidates += _fitted(inquiry, its, formula)
    _accept_shared(inquiry, candidates)
    for candidate in sorted(candidates, key=lambda each: _typical_rest(inquiry, each)):
        unknown = inquiry.quoted & (inquiry.cause == "unknown")
        # A trade that has another cause may speak against this one, but not for it.
        willing = (unknown | (inquiry.detail == candidate.detail))[candidate.trades]
        telling = np.zeros(len(unknown), bool)
        telling[candidate.trades] = np.abs(candidate.effect) > candidate.slack / NEAR[0]
        rows = is_near(candidate, inquiry.quotes, telling & (unknown | inquiry.settled), NEAR)
        if rows is not None and (rows & willing).sum() >= max(rows.sum() / 2, 3):
            inquiry.accept(candidate, rows & unknown[candidate.trades], settled=False)


def _inputs(assets: tuple[str, ...]) -> Iterator[Input]:
    names = tuple(sorted(assets))
    if len(names) <= FEW_ASSETS:
        yield from (Input("correlation", "part", (names[i], names[j])) for i, j in pairs_of(len(names)))
        yield from (Input("volatility", "part", (name,)) for name in names)
    if len(names) > 2:
        yield Input("correlation", "trade", names)
    if len(names) > 1:
        yield from (Input("volatility", "trade", names), Input("correlation", "book"))
    yield Input("volatility", "book")


def _moves(repricer: Repricer, inputs: Sequence[Input], trades: Indices, sizes: Array) -> Moves:
    places = [each.place(repricer.assets[trade]) for each, trade in zip(inputs, trades, strict=True)]
    first, second = np.array(places, dtype=np.intp).reshape(-1, 2).T
    return Moves(np.array([each.kind == "volatility" for each in inputs], dtype=bool), first, second, sizes)


def _clusters(inquiry: Inquiry) -> Iterator[Cluster]:
    repricer, breaches = inquiry.repricer, np.flatnonzero(inquiry.breach & inquiry.open)
    affected = {frozenset(repricer.assets[trade]) for trade in breaches}
    others = [
        at
        for at in np.flatnonzero(inquiry.open & ~inquiry.breach)
        if frozenset(repricer.assets[at]) in affected
    ]
    pool = np.union1d(some_of(breaches, BREACHES), some_of(np.array(others, dtype=np.intp), WITNESSES))
    problems = [(each, trade) for trade in pool for each in _inputs(repricer.assets[trade])]
    counts = Counter(each for each, _ in problems)
    problems = [(each, trade) for each, trade in problems if counts[each] > 1]
    if not problems:
        return
    inputs, trades = [each for each, _ in problems], np.array([trade for _, trade in problems])
    changes = inquiry.quotes[trades] - inquiry.own_prices(trades)
    moves = _moves(repricer, inputs, trades, np.zeros(len(trades)))
    roots = solve(
        repricer, trades, moves, changes, np.maximum(inquiry.precision[trades], 1e-2 * np.abs(changes))
    )
    by_input: dict[Input, list[int]] = {}
    for at in np.flatnonzero(roots.slopes != 0).tolist():
        by_input.setdefault(inputs[roots.rows[at]], []).append(at)
    for each, places in by_input.items():
        solved, sizes, slopes = trades[roots.rows[places]], roots.sizes[places], roots.slopes[places]
        widths = TOGETHER * np.abs(sizes) + inquiry.slack(inquiry.in_use[-1], solved) / np.abs(slopes)
        left = np.ones(len(solved), bool)
        while left.sum() > 1:
            size, together = _densest(sizes[left], widths[left] / 2)
            members = np.flatnonzero(left)[together]
            if (count := distinct(inquiry.quotes[solved[members]])) < 2:
                break
            left[members] = False
            if inquiry.breach[solved[members]].any():
                chance = pdtrc(count - 2, (counts[each] - 1) * TOGETHER / 2)
                kept = members[np.argsort(widths[members] / np.abs(size), kind="stable")[:MEMBERS]]
                yield Cluster(each, solved[kept], slopes[kept], size, float(chance))


def _densest(values: Array, widths: Array) -> tuple[float, Mask]:
    """The middle of the stretch that is within `widths` of the most `values`, and which those are."""
    lows, highs = values - widths, values + widths
    counts = np.searchsorted(np.sort(lows), lows, "right") - np.searchsorted(np.sort(highs), lows, "left")
    best = lows[counts == counts.max()]
    start = best[np.abs(best - np.median(values)).argmin()]
    members = (lows <= start) & (highs >= start)
    return float(start + highs[members].min()) / 2, members


@dataclass(frozen=True)
class _Trial:
    """The trades of some clusters in one list."""

    clusters: Sequence[Cluster]

    @property
    def trades(self) -> Indices:
        return np.concatenate([cluster.trades for cluster in self.clusters])

    def moves(self, repricer: Repricer, sizes: Array) -> Moves:
        inputs = [cluster.input for cluster in self.clusters for _ in cluster.trades]
        return _moves(
            repricer, inputs, self.trades, np.repeat(sizes, [len(each.trades) for each in self.clusters])
        )

    def steps(self, rests: Array) -> list[Array]:
        """For each cluster, amounts in price as amounts of its input."""
        parts = np.split(rests, np.cumsum([len(cluster.trades) for cluster in self.clusters])[:-1])
        return [part / cluster.slopes for part, cluster in zip(parts, self.clusters, strict=True)]


def _best_formulas(
    inquiry: Inquiry, clusters: Sequence[Cluster], formulas: Sequence[Formula]
) -> dict[Formula, list[Cluster]]:
    """Each cluster, under the two formulas by which its solutions lie closest together."""
    if not clusters or not formulas:
        return {}
    trial, repricer = _Trial(clusters), inquiry.repricer
    markets = repricer.moved(trial.trades, trial.moves(repricer, np.array([each.size for each in clusters])))
    scatter = [
        [
            np.median(np.abs(steps - np.median(steps)))
            for steps in trial.steps(inquiry.quotes[trial.trades] - prices)
        ]
        for prices in (inquiry.quote(markets, formula, trial.trades)[0] for formula in formulas)
    ]
    found: dict[Formula, list[Cluster]] = {}
    for cluster, column in zip(clusters, np.transpose(scatter), strict=True):
        for at in np.argsort(column.round(8), kind="stable")[:2]:  # of equal formulas, the earlier
            found.setdefault(formulas[at], []).append(cluster)
    return found


def _fitted(inquiry: Inquiry, clusters: Sequence[Cluster], formula: Formula) -> list[Candidate]:
    """The clusters' inputs at the values that the most of their quotes agree on, by Newton's method."""
    repricer, sizes = inquiry.repricer, np.array([cluster.size for cluster in clusters])
    for turn in range(4):
        if not clusters:
            return []
        trial = _Trial(clusters)
        prices, slack = inquiry.quote(
            repricer.moved(trial.trades, trial.moves(repricer, sizes)), formula, trial.trades
        )
        rests, kept = inquiry.quotes[trial.trades] - prices, []
        # A step is only as good as the slope, which is that of another formula.
        widths = trial.steps(slack + (0.1 * np.abs(rests) if turn < 3 else 0.0))
        for at, (steps, width) in enumerate(zip(trial.steps(rests), widths, strict=True)):
            if (known := np.isfinite(steps)).sum() > 1:
                step, members = _densest(steps[known], np.abs(width[known]))
                if members.sum() > max(known.sum() / 2, 1) or (members.sum() > 1 and known.sum() < 5):
                    sizes[at] += step
                    kept.append(at)
                elif known.sum() >= 5:  # they may still be near
                    sizes[at] += step if members.sum() > 2 else np.median(steps[known])
                    kept.append(at)
        clusters, sizes = [clusters[at] for at in kept], sizes[kept]
    return _on_all_trades(inquiry, [cluster.input for cluster in clusters], sizes, formula)


def _on_all_trades(
    inquiry: Inquiry, inputs: Sequence[Input], sizes: Array, formula: Formula
) -> list[Candidate]:
    repricer, candidates = inquiry.repricer, []
    by_assets: dict[tuple[str, ...], list[int]] = {}
    for trade in np.flatnonzero(inquiry.quoted).tolist():
        by_assets.setdefault(repricer.assets[trade], []).append(trade)
    # Of inputs that explain the same trades the earlier is named, so the one that claims least comes first.
    for each, size in sorted(zip(inputs, sizes, strict=True), key=lambda pair: SCOPES.index(pair[0].scope)):
        concerned = np.sort([at for names, own in by_assets.items() if each.place(names) for at in own])
        trades = np.union1d(concerned[inquiry.open[concerned]], some_of(concerned, MEMBERS))
        moves = _moves(repricer, [each] * len(trades), trades, np.full(len(trades), size))
        prices, slack = inquiry.quote(repricer.moved(trades, moves), formula, trades)
        effect = prices - inquiry.prices([formula], trades)[0]
        detail = _in_words(repricer, each, size, trades[0])
        candidates.append(Candidate(each.kind, formula, trades, prices, slack, effect, detail))
    return candidates


def _accept_shared(inquiry: Inquiry, candidates: list[Candidate]) -> None:
    while shared := [
        each for each in candidates if is_shared(each, inquiry.quotes, inquiry.open, fitted=True)
    ]:
        counts = [(each.agrees(inquiry.quotes) & inquiry.open[each.trades]).sum() for each in shared]
        best = shared[int(np.argmax(counts))]
        inquiry.accept(best, best.agrees(inquiry.quotes))


def _typical_rest(inquiry: Inquiry, candidate: Candidate) -> float:
    shares = np.abs((inquiry.quotes[candidate.trades] - candidate.prices) / candidate.effect)
    return float(np.median(np.nan_to_num(shares, nan=np.inf)))


def _in_words(repricer: Repricer, moved: Input, size: float, trade: int) -> str:
    names = listed(moved.assets)
    if moved.kind == "volatility":
        which = {
            "part": f"a volatility of {names}",
            "trade": f"volatilities of {names}",
            "book": "volatilities",
        }
        return f"{which[moved.scope]} at {1 + size:.4g} times yours"
    if moved.scope == "part":
        ours = repricer.correlation(trade)[moved.place(repricer.assets[trade])]
        return f"a correlation of {ours + size:.4g} between {names}; yours is {ours:.4g}"
    among = f" among {names}" if names else ""
    return f"correlations{among} that are {abs(size):.3g} {'above' if size > 0 else 'below'} yours"
