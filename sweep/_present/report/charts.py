"""The data of the figures, as plain values that the page's script and matplotlib both draw."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store._for_sweep import TELLING, Evidence
from sweep._present.report.findings import unlike_times
from sweep._present.report.labels import place_labels
from sweep._present.tables import formats
from sweep._present.tables.ranking import by_contract, rms_bound, rms_resolved, subject

Chart = dict[str, Any]

# Tableau's 20 colours, the strong ones first, without the greys that mark ties and noise.
PALETTE = (
    "#4e79a7 #f28e2b #59a14f #e15759 #b07aa1 #499894 #b6992d #d37295 #9d7660 "
    "#a0cbe8 #ffbe7d #8cd17d #ff9d9a #d4a6c8 #86bcb6 #f1ce63 #fabfd2 #d7b5a6"
)
NEUTRAL = "#d5d9de"
LONGEST_LABEL = 48
MAX_POINTS = 20_000  # on the plot of runtime
DECADES = 7  # of the colour scale
NO_METHOD, TIED = -1, -2
PLOT_WIDTHS, PLOT_HEIGHT, FONT = (215, 270, 380, 800), 270, 12  # in pixels, for placing names on the page


def charts_of(evidence: Evidence) -> Chart:
    """Methods are referred to by their place in the ranking."""
    methods = list(evidence.methods.index)
    return {
        "subject": subject(evidence.summary),
        "methods": [formats.shortened(name, LONGEST_LABEL) for name in methods],
        "colors": PALETTE.split(),
        "neutral": NEUTRAL,
        "unlike_times": unlike_times(evidence),
        "maps": _maps(evidence, methods),
        "work": _work(evidence, methods) if evidence.search is None else None,
        "runtime": _runtime(evidence, methods),
        "precision": _precision(evidence),
    }


def _maps(evidence: Evidence, methods: list[str]) -> Chart | None:
    if not evidence.views:
        return None
    order = [evidence.region.pricers.index(name) for name in methods]
    resolved = np.concatenate(
        [
            np.r_[tiles.rms[tiles.rms_resolved], tiles.worst[tiles.worst_resolved]]
            for tiles in evidence.views.values()
        ]
    )
    powers = np.log10(resolved[np.isfinite(resolved)])
    low, high = np.quantile(powers, [0.005, 0.995]) if len(powers) else (-4, -3)
    high = math.floor(high) + 1
    own = [bins.name in evidence.region.address for bins in evidence.variables]
    preference = [
        2 if axis else int(bins.name in TELLING) for axis, bins in zip(own, evidence.variables, strict=True)
    ]
    # A study with one axis opens on that alone, since its features may only restate it.
    pairs = [view for view in evidence.views if len(view) == 2 and sum(own) != 1]

    def contrast(view: tuple[int, ...]) -> tuple[int, bool, float]:
        """Prefer the study's axes to features, then the strike, then the pair on which errors vary most."""
        tiles = evidence.views[view]
        rms = [
            np.log(row[found & np.isfinite(row)])
            for row, found in zip(tiles.rms, tiles.rms_resolved, strict=True)
        ]
        spread = sum(float(row.std()) for row in rms if len(row))
        return preference[view[-1]], view[0] == 0, spread

    def contest(view: tuple[int, ...]) -> tuple[int, float]:
        """Prefer the pair on which one method wins the least share."""
        first = evidence.views[view].first
        wins = first[:, first.sum(axis=0) == 1].sum(axis=1)
        return preference[view[-1]], 1 - wins.max() / wins.sum() if wins.any() else 0

    openings = sorted(pairs or evidence.views, key=contrast, reverse=True)
    opening = evidence.views[openings[0]]
    resolved_share = opening.rms_resolved[order].mean(axis=1)
    return {
        # The best method whose map is not mostly the reference's noise.
        "method": int(np.argmax(resolved_share >= 0.9 * resolved_share.max())),
        "variables": [
            {
                "name": bins.name,
                "labels": [formats.shortened(formats.label(x), LONGEST_LABEL) for x in bins.labels],
            }
            for bins in evidence.variables
        ],
        "views": {",".join(map(str, view)): _view(evidence, view, order) for view in evidence.views},
        "opening": {"errors": openings[0], "best": max(openings, key=contest)},
        "powers": [max(math.floor(low), high - DECADES), high],
    }


def _view(evidence: Evidence, view: tuple[int, ...], order: list[int]) -> Chart:
    """Errors by method and tile, negated where unresolved; and the methods that rank first in each tile."""
    tiles = evidence.views[view]
    first = tiles.first[order]
    count = first.sum(axis=0)
    return {
        "rms": _signed(tiles.rms[order], tiles.rms_resolved[order]),
        "worst": _signed(tiles.worst[order], tiles.worst_resolved[order]),
        "best": np.select([count == 1, count > 1], [first.argmax(axis=0), TIED], NO_METHOD).tolist(),
        "ties": {str(at): np.flatnonzero(first[:, at]).tolist() for at in np.flatnonzero(count > 1)},
    }


def _signed(sizes: NDArray[np.float64], resolved: NDArray[np.bool_]) -> list[list[float | None]]:
    return [[short(value) for value in row] for row in np.where(resolved, sizes, -sizes).tolist()]


def short(value: float) -> float | None:
    """A number for the page's data."""
    return None if math.isnan(value) else float(f"{max(min(value, 1e99), -1e99):.3g}")


def _work(evidence: Evidence, methods: list[str]) -> Chart | None:
    """A panel for each kind of contract, with its ranked methods."""
    panels: list[Chart] = []
    for name, rows in by_contract(evidence.summary):
        points: list[Chart] = [
            {
                "method": methods.index(row.Index),
                "seconds": short(row.seconds),
                "rms": short(rms_bound(row)),
                "resolved": rms_resolved(row),
                "efficient": bool(row.efficient),
            }
            for row in rows[rows["place"].notna() & (rows["seconds"] > 0)].itertuples()
            if rms_bound(row) > 0
        ]
        points.sort(key=lambda point: point["efficient"])  # drawn last, so that no twin hides them
        panels.append({"name": name, "points": points} | (_layout(points, methods) if points else {}))
    drawn = any(panel["points"] for panel in panels)
    return {"panels": panels, "widths": PLOT_WIDTHS, "height": PLOT_HEIGHT} if drawn else None


def _layout(points: list[Chart], methods: list[str]) -> Chart:
    """The axes' ranges in powers of ten, the points as shares of those, and the names' places by width."""
    powers = np.log10([[point["seconds"], point["rms"]] for point in points])
    span = np.maximum(np.ptp(powers, axis=0), 1) * (1.4, 1.25)
    low = (powers.min(axis=0) + powers.max(axis=0) - span) / 2
    spots, needed = (powers - low) / span, [point["efficient"] for point in points]
    names = [formats.shortened(methods[point["method"]], LONGEST_LABEL) for point in points]
    boxes = [(width, PLOT_HEIGHT) for width in PLOT_WIDTHS]
    return {
        "ranges": np.stack([low, low + span], axis=1).tolist(),
        "spots": spots.round(4).tolist(),
        "labels": [place_labels(spots * box, names, needed, box, FONT) for box in boxes],
    }


def _runtime(evidence: Evidence, methods: list[str]) -> dict[str, list[Chart]] | None:
    if evidence.scaling is None:
        return None
    lines: dict[str, list[Chart]] = {}
    room = max(2, MAX_POINTS // max(len(evidence.scaling), 1))
    for (timing, name), times in evidence.scaling["times"].items():
        if sizes := list(times)[:: -(-len(times) // room) or 1]:
            line = {
                "method": methods.index(name),
                "sizes": sizes,
                "seconds": [short(times[n]) for n in sizes],
            }
            lines.setdefault(timing, []).append(line)
    return {timing: sorted(found, key=lambda line: line["method"]) for timing, found in lines.items()} or None


def _precision(evidence: Evidence) -> Chart | None:
    if evidence.precision is None:
        return None
    classes, counts = zip(*sorted(evidence.precision.histogram.items()), strict=True)
    width = evidence.precision.width
    return {"powers": [at * width for at in classes], "width": width, "counts": counts}
