"""The validation report: one pricer against one tolerance."""

import dataclasses
import re
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from store._for_sweep import Region, Validation, Where, validate
from sweep._present.report import book as of_book
from sweep._present.report import markup, provenance
from sweep._present.report.assumptions import NO_SMILE, Assumptions
from sweep._present.report.charts import Chart, short
from sweep._present.report.markup import Html, Part
from sweep._present.report.smiles import smiles_section
from sweep._present.tables import causes, formats, ranking, validation
from sweep._present.tables.method_key import meanings, named_in
from sweep._present.tables.stresses import stress_ranges
from sweep._present.tables.table import Table
from sweep._study.stored.reopen import stored_study
from sweep._tables.notes import column_in_words
from sweep._words import counted, listed

RULE = (
    "A price passes if its error is inside the tolerance by 3 standard errors of the reference, and fails "
    "if it is outside by as many. The reference is a Monte Carlo price under these assumptions."
)
STRAY = (
    "Stray errors among quotes distort a rule. If a method matches the quotes, `sweep limits` for that "
    "method gives a better one."
)
SIGNATURES = "".join(
    f"<div>{role}: name, date, signature</div>" for role in ("Prepared", "Reviewed", "Approved")
)


@dataclass(frozen=True)
class Report:
    """What a page and a workbook both hold."""

    title: str
    scope: str
    sections: dict[str, list[Part]]
    charts: Chart

    def page(self) -> str:
        bodies = {name: markup.blocks(parts) for name, parts in self.sections.items()}
        return markup.document(self.title, self.scope, bodies, self.charts)


def validation_report(
    dataset: xr.Dataset,
    checked: pd.DataFrame,
    origin: list[str],
    explained: pd.DataFrame | None,
    where: Where,
    rows: int,
) -> Report:
    """`explained` is the result of `sweep.explain` if the store is a book's. No list has more than `rows`."""
    attrs, found = checked.attrs, validate(dataset, checked, where)
    region, plots = found.region, _plots(found)
    book = stored_study(dataset).book if "book" in region.study else None
    assumed = Assumptions(region.study, book)
    caveats = [note for note in attrs["notes"] if not note.startswith(("Warning about", "The store's attr"))]
    facts = {"Valuation date": str(region.study.get("base", {}).get("valuation_date", ""))}
    if not region.about.get(attrs["pricer"], {}).get("quoted"):
        facts |= meanings(dataset.attrs, [attrs["pricer"]])
    if book is None or explained is None:
        why: list[Part] = [*origin, meanings(dataset.attrs, named_in(origin))]
        breaches: list[Part] = [*validation.breaches(checked, rows)]
        stresses: list[Part] = []
    else:
        facts["Valuation date"] = facts["Valuation date"] or "none stated: times are in years from today"
        facts |= of_book.values(explained)
        totals = causes.totals(explained)
        table = dataclasses.replace(causes.totals_table(totals), title="The same in figures")
        known, findings = dataset.attrs | {"methods": explained.attrs["methods"]}, causes.findings(explained)
        why = [of_book.picture(totals), table, *findings, meanings(known, named_in(findings))]
        named = explained.loc[explained["cause"].isin(["method", "unknown"]), "detail"]
        breaches = [*of_book.breaches(checked, explained, book, rows), meanings(known, named_in(named))]
        stresses = [*stress_ranges(dataset, explained, rows)]
    body: dict[str, list[Part]] = {
        "Verdict": [
            markup.Verdict(": ".join(validation.verdict(checked))),
            *map(markup.Caveat, [NO_SMILE, *caveats] if assumed.lacks_smile else caveats),
            facts | _what_was_read(region),
            *validation.tally(checked),
            *why,
        ],
        "Model": [assumed.in_words(), RULE, provenance.reference(region, checked, found.precision)],
        "Breaches": breaches,
        "Stresses": stresses,
        "Errors by feature": [Html(_features(plots))],
        "Limits": [*validation.limits(found.limits), STRAY if origin else ""],
        "Challengers": [*_challengers(found.pricers, checked, dataset)],
        "Sign-off": [Html(f'<div class="signatures">{SIGNATURES}</div>')],
    }
    advice: list[str] = []
    sections = {name: [_without_advice(part, advice) for part in parts] for name, parts in body.items()}
    sections["Appendix"] = _appendix(region, advice)
    judged = counted(sum(attrs["verdicts"].values()), attrs["unit"])
    scope = [
        f"{judged} of {dataset.attrs.get('name', 'a study')}",
        region.selection.text and f"where {region.selection.text}",
        f"tolerance {validation.allowance(checked)}",
    ]
    charts = {"subject": ranking.subject(checked), "tolerance": attrs["tolerance"], "features": plots}
    return Report(
        f"Validation of {validation.judged(checked)}", ", ".join(filter(None, scope)), sections, charts
    )


def _what_was_read(region: Region) -> dict[str, str]:
    facts = {}
    if account := region.recorded("account"):
        unread = sum(len(entry["left_out"]) for entry in account)
        facts["Columns left unread"] = f"{unread:,}, listed in the appendix" if unread else "none"
    if warnings := region.recorded("warnings"):
        facts["Warnings about the input"] = f"{len(warnings):,}, listed in the appendix"
    return facts


def _without_advice(part: Part, advice: list[str]) -> Part:
    """Move the sentences that name a command or a flag to `advice`: they are not for a committee."""
    if isinstance(part, Table):
        return dataclasses.replace(part, legend=str(_without_advice(part.legend, advice)))
    if isinstance(part, dict | Html) or "`" not in part:
        return part
    sentences = re.split(r"(?<=\.) (?=[A-Z`])", part)
    moved = [sentence for sentence in sentences if re.search("`(sweep |--)", sentence)]
    advice += [part] if moved else []
    return type(part)(" ".join(sentence for sentence in sentences if sentence not in moved))


def _appendix(region: Region, advice: list[str]) -> list[Part]:
    parts: list[Part] = []
    for title, texts in {"Warnings about the input": region.recorded("warnings"), "Advice": advice}.items():
        if texts:
            parts += [markup.Subheading(title), *dict.fromkeys(texts)]
    for entry in region.recorded("account"):
        facts = {
            "Read": ", ".join(map(column_in_words, entry["columns"])),
            "Left unread": ", ".join(entry["left_out"]),
        }
        title = f"What was read from {entry['file']} ({counted(entry['rows'], 'rows')})"
        parts += [markup.Subheading(title), facts, *entry.get("summary", [])]
    if smiles := smiles_section(region):
        parts.append(Html(f"<h3>The smiles and their fits</h3>{smiles}"))
    return [*parts, markup.Subheading("The store"), *provenance.provenance(region)]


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


def _challengers(summary: pd.DataFrame, checked: pd.DataFrame, dataset: xr.Dataset) -> list[Part]:
    """Every pricer of the store against the same tolerance."""
    if len(summary) < 2:
        return []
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
    return [sentence, table, meanings(dataset.attrs, others.index)]
