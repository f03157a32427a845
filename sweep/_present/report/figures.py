"""The report's main figures as files, drawn by matplotlib for print."""

import importlib
import logging
import math
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store import StoreError
from store._for_sweep import replacing
from sweep._present.report.charts import NO_METHOD, TIED, Chart
from sweep._present.report.labels import place_labels

log = logging.getLogger("sweep")

MAX_PANELS = 36
UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "grid.color": "#e6e9ed",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "basket-sweep",  # the same store gives the same file
}


def require_matplotlib() -> None:
    try:
        importlib.import_module("matplotlib.figure")
    except ImportError:
        raise StoreError(
            "--figures needs matplotlib: install basket-sweep with its extra `figures`"
        ) from None


def write_figures(charts: Chart, folder: str | Path, suffix: str, quantity: str) -> list[Path]:
    """The figures of a Greek have its name before theirs."""
    import matplotlib

    written = []
    with matplotlib.rc_context(STYLE):
        for name, figure in _figures(charts, "" if quantity == "price" else f"{quantity}-"):
            with replacing(f"{folder}/{name}.{suffix}") as draft:
                figure.savefig(draft, format=suffix, dpi=200, metadata=UNDATED.get(suffix))
            written.append(Path(folder, f"{name}.{suffix}"))
    if not written:
        log.warning("This store gives no figures: they need a reference or several sizes, and no search.")
    return written


def _figures(charts: Chart, prefix: str) -> Iterator[tuple[str, Any]]:
    if charts["maps"]:
        yield f"{prefix}errors", _errors(charts)
        if len(charts["methods"]) > 1:
            yield f"{prefix}best-method", _best(charts)
    if charts["work"]:
        yield f"{prefix}work-precision", _work(charts)
    for timing, lines in (charts["runtime"] or {}).items():
        yield {"seconds": "runtime", "latency": "latency"}[timing], _runtime(charts, lines, timing)


def _figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _plain(text: str) -> str:
    """Matplotlib reads what stands between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _opening(charts: Chart, name: str) -> tuple[Chart, list[Chart]]:
    maps = charts["maps"]
    places = maps["opening"][name]
    return maps["views"][",".join(map(str, places))], [maps["variables"][at] for at in places]


def _tiles(axes: Any, values: NDArray[np.float64], across: Chart, up: Chart, **style: Any) -> Any:
    """Draw values of shape (across, up)."""
    for axis, variable in ((axes.xaxis, across), (axes.yaxis, up)):
        labels = list(map(_plain, variable["labels"]))
        step = math.ceil(len(labels) / 12) if axis is axes.xaxis or variable["name"] != "method" else 1
        axis.set_ticks(np.arange(len(labels))[::step] + 0.5, labels[::step])
        axis.set_label_text(_plain(variable["name"]))
    if sum(len(label) + 1 for label in across["labels"][:12]) > 30:
        axes.tick_params("x", labelrotation=90)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return axes.pcolormesh(np.ma.masked_invalid(values.T), edgecolors="white", linewidth=0.3, **style)


def _errors(charts: Chart) -> Any:
    from matplotlib.colors import ListedColormap, LogNorm

    view, variables = _opening(charts, "errors")
    rms = np.array(view["rms"], dtype=float)
    if len(variables) == 1:
        variables.append({"name": "method", "labels": charts["methods"][::-1]})
        panels = [("", rms[::-1].T)]
    else:
        shape = [len(variable["labels"]) for variable in variables]
        named = zip(charts["methods"], rms, strict=True)
        panels = [(name, row.reshape(shape)) for name, row in named if not np.isnan(row).all()]
        if len(panels) > MAX_PANELS:
            log.warning(
                "The figure of errors shows the first %d methods; --where pricer= picks others.", MAX_PANELS
            )
            del panels[MAX_PANELS:]
    columns = min(len(panels), 3 if len(panels) <= 9 else 4)
    rows = math.ceil(len(panels) / columns)
    height = 2.2 * rows if len(panels) > 1 else max(3, 0.18 * len(variables[1]["labels"]))
    figure = _figure(max(6.5, 2.4 * columns + 1), height + 0.7)
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    norm = LogNorm(*(10.0**power for power in charts["maps"]["powers"]))
    for at, (axes, (name, values)) in enumerate(zip(grid, panels, strict=False)):
        _tiles(axes, np.where(values <= 0, 0, np.nan), *variables, cmap=ListedColormap([charts["neutral"]]))
        mesh = _tiles(axes, np.where(values > 0, values, np.nan), *variables, cmap="YlOrRd", norm=norm)
        axes.set_title(_plain(name))
        axes.xaxis.set_visible(at + columns >= len(panels))
        axes.yaxis.set_visible(at % columns == 0)
    for axes in grid[len(panels) :]:
        axes.set_visible(False)
    figure.colorbar(
        mesh, ax=grid, label=f"RMS {charts['subject']} (grey: in the reference's noise)", aspect=20 + 8 * rows
    )
    return figure


def _best(charts: Chart) -> Any:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    view, variables = _opening(charts, "best")
    figure = _figure(6.5, 3.8 if len(variables) == 2 else 1.8)
    across, up = [*variables, {"name": "", "labels": [""]}][:2]
    winners = np.reshape(view["best"], (len(across["labels"]), len(up["labels"])))
    axes, keys = figure.subplots(), []
    present = sorted(set(view["best"]) - {NO_METHOD, TIED})
    classes = [
        ([at], charts["methods"][at], color) for at, color in zip(present, charts["colors"], strict=False)
    ]
    classes += [(present[len(classes) :], "others", "#4b5563"), ([TIED], "tie", charts["neutral"])]
    for members, name, color in classes:
        if (tiles := np.isin(winners, members)).any():
            _tiles(axes, np.where(tiles, 0, np.nan), across, up, cmap=ListedColormap([color]))
            keys.append(Patch(color=color, label=_plain(name)))
    figure.legend(keys, [key.get_label() for key in keys], loc="outside right upper", title="least RMS error")
    return figure


def _time_caveat(figure: Any, charts: Chart) -> None:
    if caveat := charts["unlike_times"]:
        figure.supxlabel(_plain(textwrap.fill(caveat, 100)), fontsize=7.5, color="#5c6877")


def _work(charts: Chart) -> Any:
    from matplotlib.figure import Figure

    panels = [panel for panel in charts["work"]["panels"] if panel["points"]]
    # Laid out by hand, in points, since the names are placed for a plot of a known size.
    box, left, below, above = (400.0, 200.0), 56, 40, 22
    width, height = left + box[0] + 12, len(panels) * (below + box[1] + above)
    foot = 22 if charts["unlike_times"] else 0
    height += foot
    figure = Figure(figsize=(width / 72, height / 72))
    _time_caveat(figure, charts)
    for at, panel in enumerate(panels[::-1]):
        bottom = (foot + at * (below + box[1] + above) + below) / height
        axes, points = (
            figure.add_axes((left / width, bottom, box[0] / width, box[1] / height)),
            panel["points"],
        )
        names = [charts["methods"][point["method"]] for point in points]
        offsets = place_labels(np.multiply(panel["spots"], box), names, [True] * len(points), box, 7.5)
        for point, name, offset in zip(points, names, offsets, strict=True):
            spot, color = (point["seconds"], point["rms"]), "#2b5d8f" if point["efficient"] else "#7d8896"
            axes.plot(*spot, "o" if point["resolved"] else "v", color=color, markersize=5)
            line = {"arrowstyle": "-", "color": color, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
            style = {"fontsize": 7.5, "color": color, "ha": "center", "va": "center", "arrowprops": line}
            edge = {"pad": 0.5, "facecolor": "none", "edgecolor": "none"}
            axes.annotate(_plain(name), spot, offset, textcoords="offset points", bbox=edge, **style)  # type: ignore[arg-type]
        axes.set(
            xscale="log", yscale="log", xlabel="CPU seconds per price", ylabel=f"RMS {charts['subject']}"
        )
        axes.set(xlim=np.power(10, panel["ranges"][0]), ylim=np.power(10, panel["ranges"][1]))
        axes.set_title(panel["name"], loc="left")
        key = "blue: none is better in both"
        if not all(point["resolved"] for point in points):
            key += "; triangle: at most"
        axes.set_title(key, loc="right", fontsize=7.5, color="#5c6877")
        axes.grid()
    return figure


def _runtime(charts: Chart, lines: list[Chart], timing: str) -> Any:
    from matplotlib.ticker import LogLocator, NullFormatter

    columns = math.ceil(len(lines) / 22)
    figure = _figure(5.2 + 1.3 * columns, 4.2)
    axes = figure.subplots()
    _time_caveat(figure, charts)
    for line in lines:
        turn, at = divmod(line["method"], len(charts["colors"]))
        color, style = charts["colors"][at], ("o-", "s:", "^--")[turn % 3]
        axes.loglog(line["sizes"], line["seconds"], style, color=color, markersize=3, linewidth=1.2)
    axes.set(
        xlabel="assets", ylabel=f"CPU seconds {'per price' if timing == 'seconds' else 'for one price alone'}"
    )
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter()
    )
    axes.grid()
    names = [_plain(charts["methods"][line["method"]]) for line in lines]
    figure.legend(axes.get_lines(), names, loc="outside right upper", fontsize=7.5, ncols=columns)
    return figure
