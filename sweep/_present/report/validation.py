"""The validation report: one pricer against one tolerance."""

import pandas as pd
import xarray as xr

from store._for_sweep import Validation, Where, validate
from sweep._present.report import markup, provenance
from sweep._present.report.charts import Chart, short
from sweep._present.tables import formats, ranking, validation
from sweep._present.tables.table import Table
from sweep._words import counted, listed

ROWS = 100  # of each table of breaches


def validation_page(dataset: xr.Dataset, checked: pd.DataFrame, origin: list[str], where: Where) -> str:
    attrs, found = checked.attrs, validate(dataset, checked, where)
    plots = _plots(found)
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
        "Limits": markup.blocks(validation.limits(found.limits)) + (stray if origin else ""),
        "Challengers": _challengers(found.pricers, checked),
        "Reference": provenance.reference(found.region, checked, found.precision),
        "Inputs": provenance.provenance(found.region),
    }
    scope = [
        counted(sum(attrs["verdicts"].values()), attrs["unit"])
        + f" of {dataset.attrs.get('name', 'a study')}",
        found.region.selection.text and f"where {found.region.selection.text}",
        f"tolerance {validation.allowance(checked)}",
    ]
    charts = {"subject": ranking.subject(checked), "tolerance": attrs["tolerance"], "features": plots}
    title = f"Validation of {validation.judged(checked)}"
    return markup.document(title, ", ".join(filter(None, scope)), sections, charts)


def _plots(found: Validation) -> Chart | None:
    """Sizes of errors, with the features that vary."""
    series = [
        {"verdict": verdict, "places": [formats.shortened(formats.place(at), 80) for at in rows["place"]]}
        | {name: list(map(short, rows[name])) for name in ("size", *found.features)}
        for verdict, rows in found.points.groupby("verdict", sort=False)
    ]
    return {"names": found.features, "series": series, "all": found.measured} if found.features else None


def _features(plots: Chart | None) -> str:
    if plots is None:
        return ""
    shown = sum(len(series["size"]) for series in plots["series"])
    panels = "".join(markup.chart(f"feature{at}") for at in range(len(plots["names"])))
    return f'<div class="panels">{panels}</div>' + markup.note(
        "Red fails, amber is undecided, blue passes, and the dashed line is the tolerance. moneyness is "
        "(strike - forward) / stdev, total_volatility the largest log standard deviation of any term, and "
        "hedge is near 1 where the legs offset each other."
        + (f" {shown:,} points are drawn, the largest errors among them." if shown < plots["all"] else "")
    )


def _challengers(summary: pd.DataFrame, checked: pd.DataFrame) -> str:
    """Every pricer of the store against the same tolerance."""
    if len(summary) < 2:
        return ""
    counts, unit = summary[["pass", "fail", "undecided", "no_price"]], checked.attrs["error_unit"]
    columns = ranking.keys(summary) | {
        name.replace("_", " "): ranking.column(counts, name, formats.count) for name in counts.columns
    }
    columns |= {
        "RMS": [ranking.rms_text(row, unit) for row in summary.itertuples()],
        "worst": [ranking.worst_text(row, unit) for row in summary.itertuples()],
        "time": ranking.column(summary, "seconds", formats.duration),
    }
    others = counts.drop(checked.attrs["pricer"])
    clean = others.index[others["pass"] == others.sum(axis=1)].tolist()
    sentence = f"Within the tolerance throughout: {listed(clean)}." if clean else "No other pricer passes."
    legend = "RMS and worst are on what each one prices. <, and brackets: within the reference's noise."
    table = Table(f"The {ranking.subject(checked)} of each pricer", columns, legend=legend)
    return markup.blocks([sentence, table])
