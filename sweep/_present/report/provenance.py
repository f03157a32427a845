"""The parts of a report that say where its numbers come from."""

import json

import pandas as pd

from store._for_sweep import Precision, Region
from sweep._present.report import markup
from sweep._present.tables import formats
from sweep._present.tables.table import Table

LONGEST_STUDY = 60_000  # characters


def reference(region: Region, result: pd.DataFrame, precision: Precision) -> dict[str, str]:
    """The reference's settings, and how precise it is in the unit of `precision`."""
    counts, noun = result.attrs["counts"], result.attrs["unit"]
    settings = region.study.get("reference") or {}
    unit = {"bp": " bp", "money": " in money", "relative": " of the reference"}.get(precision.unit, "")
    return {name: formats.label(value) for name, value in settings.items() if value is not None} | {
        f"{noun} with a reference": f"{counts['referenced']:,} of {counts['finished']:,}",
        "short of the tolerance (imprecise)": formats.count(counts["imprecise"]),
        "largest standard error": formats.error(precision.largest, precision.unit) + unit,
        "most paths for one price": formats.count(precision.most_paths),
        "CPU time in all": formats.duration(precision.seconds),
    }


def inputs(region: Region) -> list[Table]:
    """The files that the study read, and the trades in them that it skipped."""
    tables = []
    if files := region.recorded("inputs"):
        columns = {"key": "key", "file": "file", "SHA-256": "sha256"}
        cells = {heading: [str(each[key]) for each in files] for heading, key in columns.items()}
        tables.append(Table("Input files", cells, len(cells)))
    if skipped := region.recorded("skipped"):
        cells = {
            "trade": [str(each["trade"]) for each in skipped],
            "lines": [", ".join(map(str, each["lines"])) for each in skipped],
            "reason": [each["reason"] for each in skipped],
        }
        tables.append(Table("Trades that were skipped as invalid", cells, len(cells)))
    return tables


def provenance(region: Region) -> list[markup.Part]:
    attrs = region.dataset.attrs
    facts = {name: str(attrs[name]) for name in ("name", "created", "store_id", "processor") if name in attrs}
    facts["axes"] = ", ".join(f"{dim} ({len(region.index[dim]):,})" for dim in region.dims) or "none"
    versions = json.loads(attrs.get("versions", "{}"))
    facts["versions"] = ", ".join(f"{name} {version}" for name, version in versions.items())
    about = [region.about.get(label, {}) for label in region.pricers]
    methods = {
        "method": region.pricers,
        "what it is": [str(each.get("summary") or each.get("name", "")) for each in about],
        "bound": [each.get("bound") or "" for each in about],
        "settings": [formats.place(each.get("settings")) for each in about],
        "version": [formats.shortened(str(each.get("version", "")), 16) for each in about],
    }
    lines = (f"  {json.dumps(key)}: {json.dumps(x, ensure_ascii=False)}" for key, x in region.study.items())
    study = "{\n" + ",\n".join(lines) + "\n}"
    listing = f"<pre>{markup.text(study, LONGEST_STUDY)}</pre>"
    if len(study) > LONGEST_STUDY:
        listing += markup.note("Shortened here; the store's attribute `study` has all of it.")
    study = markup.Html(markup.folded("The resolved study", listing))
    return [facts, *inputs(region), Table("Methods", methods, len(methods)), study]
