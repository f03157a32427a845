"""The sections of the report that compares methods: first the answer, then the detail."""

import decimal
from typing import Any

import pandas as pd

from store._for_sweep import STATUSES, TELLING, Evidence
from sweep._present.report import findings, markup, provenance
from sweep._present.report.charts import Chart
from sweep._present.report.smiles import smiles_section
from sweep._present.tables import answers, formats, ranking
from sweep._present.tables.method_key import meanings
from sweep._present.tables.table import Table
from sweep._words import counted

MAX_REASONS = 50
OPEN_KEY = 12  # methods, beyond which their key is folded


def page(evidence: Evidence, charts: Chart) -> str:
    summary, region = evidence.summary, evidence.region
    # Failures stand beside each method's errors, and have their own section.
    caveats = [note for note in summary.attrs["notes"] if not note.startswith("Cells that failed")]
    sections = {
        "Which method" if evidence.search is None else "Worst found": markup.items(caveats, "caveats")
        + _answer(evidence, charts),
        "Ranking": _ranking(evidence),
        "Error maps": _error_maps(evidence, charts),
        "Best method": _best_method(charts),
        "Runtime": _runtime(evidence, charts),
        "Worst seen": _worst(evidence.worst),
        "Failures": _failures(evidence),
        "Reference": _reference(evidence),
        "Smiles": smiles_section(region),
        "Provenance": markup.blocks(provenance.provenance(region)),
    }
    scope = [
        f"Accuracy and cost of {counted(len(region.pricers), 'methods')}",
        f"on {counted(summary.attrs['counts']['selected'], summary.attrs['unit'])}",
        region.selection.text and f"where {region.selection.text}",
    ]
    name = str(region.dataset.attrs.get("name", "study"))
    return markup.document(name, " ".join(filter(None, scope)), sections, charts)


def _answer(evidence: Evidence, charts: Chart) -> str:
    summary = evidence.summary
    if not summary.attrs["counts"]["finished"]:
        return markup.blocks(["No valid scenario is finished yet, so there is nothing to report."])
    if evidence.precision is None:
        return markup.blocks([findings.speed(evidence)])
    if evidence.search is not None:  # scenarios that were chosen to be hard are no ground for advice
        return markup.blocks([findings.scale(evidence), *answers.searched(evidence.search)])
    panels = charts["work"]["panels"] if charts["work"] else []
    cards = "".join(
        _card(
            name,
            rows,
            findings.own_methods(evidence),
            markup.chart(f"work{at}") if panels and panels[at]["points"] else "",
        )
        for at, (name, rows) in enumerate(ranking.by_contract(summary))
    )
    legend = (
        f"Each table has the most accurate method, then the best of those at least {findings.FASTER} times "
        "as fast, and any of your own. Only methods that price every case compete. "
        "In the plots, down and to the left is better; "
        "no method beats a blue one in both; point at a grey one for its name. A triangle, < or brackets "
        "mean that the error is within the reference's noise."
    )
    return (
        markup.blocks([f"{findings.scale(evidence)} {ranking.worst_caveat(summary)}"])
        + f'<div class="panels cards">{cards}</div>'
        + markup.note(f"{legend} {findings.unlike_times(evidence)}")
        + _method_key(evidence)
    )


def _method_key(evidence: Evidence) -> str:
    key = markup.facts(meanings(evidence.region.dataset.attrs, evidence.methods.index))
    return (
        key if len(evidence.methods) <= OPEN_KEY else markup.folded("What the methods' names stand for", key)
    )


def _card(name: str, rows: pd.DataFrame, own: list[str], chart: str) -> str:
    chosen, unit = findings.with_own(rows, own), rows.attrs["error_unit"]
    suffix = " (bp)" if unit == "bp" else ""
    columns = {
        "method": [row.Index for row in chosen],
        f"RMS{suffix}": [ranking.rms_text(row, unit) for row in chosen],
        "worst seen": [ranking.worst_text(row, unit) for row in chosen],
        "time": [formats.duration(row.seconds) for row in chosen],
    }
    if any(pd.isna(row.place) for row in chosen):
        columns["priced"] = [formats.share(row.coverage) for row in chosen]
    count = counted(rows["cells"].iloc[0], rows.attrs["unit"])
    table = markup.table(Table("", columns)) if chosen else markup.blocks(["No method can be ranked here."])
    advice = "".join(map(markup.note, findings.advice(rows)))
    return f"<div><h3>{name} <span>{count}</span></h3>{table}<div>{chart}</div><div>{advice}</div></div>"


def _ranking(evidence: Evidence) -> str:
    summary = evidence.summary
    content = _ranked(summary) + markup.blocks(ranking.estimates(summary))
    if summary["compared"].any():
        content += markup.folded("The cheapest method for a given worst error", _staircase(summary))
        content += markup.folded(
            "Bias and quantiles", markup.blocks(ranking.errors(summary[summary["compared"] > 0]))
        )
    for frame in evidence.greeks:
        content += markup.folded(f"Ranking by {frame.attrs['quantity']}", _ranked(frame))
    return content


def _ranked(summary: pd.DataFrame) -> str:
    return "".join(
        markup.table(part) if isinstance(part, Table) else "".join(map(markup.note, part.splitlines()))
        for part in ranking.ranking(summary)
    )


def _staircase(summary: pd.DataFrame) -> str:
    """For each kind of contract, the tolerances, to two digits, from which a cheaper method qualifies."""
    upward, unit = decimal.Context(prec=2, rounding=decimal.ROUND_CEILING), summary.attrs["error_unit"]
    tables = []
    for name, rows in ranking.by_contract(summary):
        steps: dict[float, Any] = {}
        complete = rows[(rows["priced"] == rows["cells"]) & rows["seconds"].notna() & (rows["needs"] > 0)]
        for row in complete.sort_values("seconds").itertuples():
            level = float(upward.create_decimal_from_float(row.needs))
            if level < min(steps, default=1e300):
                steps = {level: row} | steps
        columns = {
            "if you accept": [f"{level:,g}" for level in steps],
            "use": [row.Index for row in steps.values()],
            "worst seen": [formats.error(row.max, unit) for row in steps.values()],
            "time": [formats.duration(row.seconds) for row in steps.values()],
        }
        if steps:
            tables.append(Table(f"{name}: {ranking.subject(summary)}", columns, 2))
    return markup.blocks(tables) + markup.note(f"{answers.QUALIFYING} None does so for a tighter tolerance.")


def _error_maps(evidence: Evidence, charts: Chart) -> str:
    if not charts["maps"]:
        return ""
    count = len(evidence.variables)
    left_out = list(evidence.unmapped)
    if len(evidence.views) < count * (count + 1) // 2:
        left_out.append("some pairs of axes")
    omitted = f"Left out for size: {', '.join(left_out)}. `sweep summary --by` has them." if left_out else ""
    return (
        markup.chart("errors", {"method": "Method", "x": "Across", "y": "Up", "statistic": "Statistic"})
        + markup.note(
            "A tile pools every scenario in it that the method prices, and all maps share one colour scale. "
            "Grey is within the reference's noise. Blank has no price or no reference."
        )
        + markup.note(omitted)
    )


def _best_method(charts: Chart) -> str:
    if not charts["maps"] or len(charts["methods"]) < 2:
        return ""
    return markup.chart("best", {"x": "Across", "y": "Up"}) + markup.note(
        "The least RMS error in each tile, among the methods that price all of it. Grey is a tie that the "
        "reference cannot break; point at it for the names."
    )


def _runtime(evidence: Evidence, charts: Chart) -> str:
    if evidence.scaling is None or not charts["runtime"]:
        return ""
    return (
        markup.blocks(findings.growth(evidence.scaling))
        + markup.chart("runtime", {"timing": "Time"})
        + markup.note(findings.unlike_times(evidence))
        + markup.folded("Fitted exponents", markup.blocks(answers.scaling(evidence.scaling)))
    )


def _worst(cells: pd.DataFrame | None) -> str:
    if cells is None:
        return ""
    kept = ["pricer", "error", "value", "reference", "stderr", *cells.attrs["coordinates"], *TELLING]
    return markup.blocks(
        answers.worst(cells[[name for name in dict.fromkeys(kept) if name in cells]])
    ) + markup.note("`sweep show` prints all of a scenario's parameters.")


def _failures(evidence: Evidence) -> str:
    summary = evidence.methods
    if not evidence.summary.attrs["counts"]["finished"] and not evidence.reasons:
        return ""
    parts: list[Table | str] = ["No cell failed or timed out."] if not summary["failed"].any() else []
    if len(lacking := summary[summary["priced"] < summary["cells"]]):
        counts = {
            "priced": lacking["priced"],
            "not applicable or not quoted": lacking["cells"] - lacking["priced"] - lacking["failed"],
            "failed or timed out": lacking["failed"],
        }
        columns = ranking.keys(lacking) | {name: list(map(formats.count, n)) for name, n in counts.items()}
        parts.append(Table("Methods that lack some prices", columns))
    if reasons := evidence.reasons.most_common(MAX_REASONS):
        columns = {
            "who": [who for (who, _, _), _ in reasons],
            "status": [STATUSES[status] for (_, status, _), _ in reasons],
            "cells": [formats.count(cells) for _, cells in reasons],
            "reason": [why for (_, _, why), _ in reasons],
        }
        more = "`sweep status` has the rarer reasons." if len(evidence.reasons) > MAX_REASONS else ""
        parts.append(Table("Reasons, over the whole store", columns, 2, ("reason",), more))
    checks = markup.blocks(answers.violations(evidence.violations))
    parts += findings.arbitrage(evidence.violations)
    return markup.blocks(parts) + markup.folded("The checks for arbitrage, by method", checks)


def _reference(evidence: Evidence) -> str:
    if evidence.precision is None:
        return ""
    facts = provenance.reference(evidence.region, evidence.summary, evidence.precision)
    return markup.facts(facts) + markup.chart("precision")
