"""The table of a paper, from `store.table`."""

import numpy as np
import pandas as pd

from store._for_sweep import RESOLVED
from sweep._present.tables import formats, ranking
from sweep._present.tables.table import Table


def paper_table(frame: pd.DataFrame, name: str, digits: int, *, errors: bool) -> Table:
    """The methods' values, or their `errors`, above a row of RMS errors."""
    quantity, unit = frame.attrs["quantity"], frame.attrs["error_unit"]

    def fixed(values: pd.Series) -> list[str]:
        return [formats.MISSING if np.isnan(x) else f"{round(x, digits) + 0.0:.{digits}f}" for x in values]

    keys = ranking.keys(frame)
    common = {key: cells[0] for key, cells in keys.items() if len(frame) > 1 and len(set(cells)) == 1}
    keys = {key: cells for key, cells in keys.items() if key not in common} or keys
    columns = {key: [*cells, "" if at else "RMS error"] for at, (key, cells) in enumerate(keys.items())}
    reference, stderr = frame["reference", "value"], frame["reference", "stderr"]
    columns["reference"] = [*fixed(reference), ""]
    columns["s.e."] = [formats.error(x, unit, digits=2) for x in (*stderr, _rms(stderr))]
    subject = ranking.subject(frame)
    standard = subject.replace("error", "standard error")
    legend = [f"s.e.: the reference's {standard}. The last row is the RMS {subject}."]
    priced = frame["value"].columns[frame["value"].notna().any()]
    for method in priced:
        error = frame["error", method]
        in_unit = [formats.error(x, unit, signed=True) for x in error]
        cells = in_unit if errors else fixed(frame["value", method])
        rms, known = formats.error(_rms(error), unit), error.notna()
        if known.any() and _rms(error) <= RESOLVED * _rms(stderr[known]):
            rms = f"({rms})"
            legend.append("In brackets: within 3 standard errors of the reference.")
        if known.any() and not known.all():
            rms += "*"
            legend.append("*: over only those scenarios that have a price and a reference.")
        columns[f"{method} " if method in columns else method] = [*cells, rms]
    if absent := frame["value"].columns.difference(priced, sort=False).tolist():
        legend.append(f"No {quantity} here from {', '.join(absent)}.")
    title = f"{name}: {subject if errors else quantity} by method"
    if common:
        title += ", at " + ", ".join(f"{key} {value}" for key, value in common.items())
    return Table(title, columns, len(keys), legend="\n".join(dict.fromkeys(legend)), totals=1)


def _rms(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))
