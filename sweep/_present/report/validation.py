"""The validation report: one pricer against one tolerance."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import store
from store._for_sweep import (
    CANDIDATES,
    VERDICTS,
    Region,
    Scan,
    Trial,
    Where,
    check,
    limits,
    precision,
)
from sweep._present.report import markup, provenance
from sweep._present.report.charts import Chart, short
from sweep._present.tables import formats, ranking, validation
from sweep._present.tables.table import Table
from sweep._words import counted

ROWS = 100  # of each table of breaches
POINTS = 1500  # on a plot, of each verdict


def validation_page(dataset: xr.Dataset, checked: pd.DataFrame, origin: list[str], where: Where) -> str:
    attrs = checked.attrs
    pricer, tolerance, unit = attrs["pricer"], attrs["tolerance"], attrs["error_unit"]
    if unstressed := Region(dataset).about.get(pricer, {}).get("unstressed"):
        dataset = dataset.sel({dim: [label] for dim, label in unstressed.items()})
    options = {"where": where, "quantity": attrs["quantity"], "unit": unit}
    scan = Scan(dataset, **options)
    plots = _plots(Trial(dataset, pricer, tolerance, **options))
    word, sentence = validation.verdict(checked)
    stray = markup.note(
        "Stray errors among quotes distort a rule. If a method matches the quotes, `sweep limits` for that "
        "method gives a better one."
    )
    sections = {
        "Verdict": f'<p class="verdict {word.lower()}"><strong>{word}</strong> {markup.prose(sentence)}</p>'
        + markup.items(attrs["notes"], "caveats")
        + markup.blocks([*validation.tally(checked), *origin])
        + markup.note(
            "A price passes if its error is inside the tolerance by 3 standard errors of the reference, "
            "and fails if it is outside by as many."
        ),
        "Breaches": markup.blocks(validation.breaches(checked, ROWS)),
        "Errors by feature": _features(plots),
        "Limits": markup.blocks(validation.limits(limits(dataset, pricer, tolerance, **options)))
        + stray * bool(origin),
        "Challengers": _challengers(dataset, checked, options),
        "Reference": provenance.reference(scan.region, checked, precision(scan)),
        "Inputs": provenance.provenance(scan.region),
    }
    scope = [
        counted(sum(attrs["verdicts"].values()), attrs["unit"])
        + f" of {dataset.attrs.get('name', 'a study')}",
        scan.region.selection.text and f"where {scan.region.selection.text}",
        f"tolerance {validation.allowance(checked)}",
    ]
    charts = {"subject": ranking.subject(checked), "tolerance": tolerance, "features": plots}
    title = f"Validation of {validation.judged(checked)}"
    return markup.document(title, ", ".join(filter(None, scope)), sections, charts)


def _plots(trial: Trial) -> Chart | None:
    """Sizes of errors, with the features that vary: of each verdict the largest, and a sample of the rest."""
    sample = trial.sample(CANDIDATES)
    sample = sample[sample["error"].notna()].assign(size=sample["error"].abs())
    names = [name for name in CANDIDATES if sample[name].round(6).nunique() > 1]
    series = []
    for code, rows in sample.groupby("verdict"):
        if len(rows) > POINTS:
            rows = rows.sort_values("size", ascending=False)
            rows = pd.concat(
                [rows[: POINTS // 3], rows[POINTS // 3 :].sample(POINTS * 2 // 3, random_state=0)]
            )
        places = pd.DataFrame(trial.scan.region.locate(rows["number"].to_numpy())).to_dict("records")
        series.append(
            {"verdict": VERDICTS[code], "places": [formats.shortened(formats.place(at), 80) for at in places]}  # type: ignore[call-overload,arg-type]
            | {name: list(map(short, rows[name])) for name in ("size", *names)}
        )
    return {"names": names, "series": series[::-1], "all": len(sample)} if names else None


def _features(plots: Chart | None) -> str:
    if plots is None:
        return ""
    shown = sum(len(series["size"]) for series in plots["series"])
    panels = "".join(markup.chart(f"feature{at}") for at in range(len(plots["names"])))
    return f'<div class="panels">{panels}</div>' + markup.note(
        "Red fails, amber is undecided, blue passes, and the dashed line is the tolerance. moneyness is "
        "(strike - forward) / stdev, total_volatility the largest log standard deviation of any term, and "
        "hedge is near 1 where the legs offset each other."
        + f" {shown:,} points are drawn, the largest errors among them."
        * (shown < plots["all"])
    )


def _challengers(dataset: xr.Dataset, checked: pd.DataFrame, options: dict[str, Any]) -> str:
    """Every pricer of the store against the same tolerance."""
    summary = store.summary(dataset, **options)
    if len(summary) < 2:
        return ""
    tolerance, unit = checked.attrs["tolerance"], options["unit"]
    counts = pd.DataFrame(
        [check(dataset, name, tolerance, **options).attrs["verdicts"] for name in summary.index],
        summary.index,
    )
    order = np.lexsort((summary["rms"], -counts["pass"]))
    summary, counts = summary.iloc[order], counts.iloc[order]
    columns = ranking.keys(summary) | {
        name.replace("_", " "): ranking.column(counts, name, formats.count)
        for name in ("pass", "fail", "undecided", "no_price")
    }
    columns |= {
        "RMS": [ranking.rms_text(row, unit) for row in summary.itertuples()],
        "worst": [ranking.worst_text(row, unit) for row in summary.itertuples()],
        "time": ranking.column(summary, "seconds", formats.duration),
    }
    others = counts.drop(checked.attrs["pricer"])
    clean = others.index[others["pass"] == others.sum(axis=1)].tolist()
    sentence = (
        f"Within the tolerance throughout: {formats.listed(clean)}." if clean else "No other pricer passes."
    )
    legend = "RMS and worst are on what each one prices. <, and brackets: within the reference's noise."
    table = Table(f"The {ranking.subject(checked)} of each pricer", columns, legend=legend)
    return markup.blocks([sentence, table])
