"""The default summary, which also ends a run."""

import pandas as pd
import xarray as xr

from store._for_sweep import Where, ranked, searched
from sweep._present.tables import answers, ranking
from sweep._present.tables.output import say, show
from sweep._present.tables.scenario import scenario
from sweep._present.tables.table import Table


def print_summary(dataset: xr.Dataset) -> None:
    """Print each method's rank, coverage, errors and time; or its price, if there is only one scenario."""
    if dataset["reference_status"].size == 1:
        say(scenario(dataset.squeeze(dataset["reference_status"].dims)))
    else:
        show([ranked(dataset)], "table", overview, search_findings(dataset), dataset.attrs)


def search_findings(dataset: xr.Dataset, where: Where = None) -> list[Table | str]:
    """What the summary of a store that a search made begins with."""
    return answers.searched(searched(dataset, where)) if "search" in dataset.attrs else []


def overview(frame: pd.DataFrame) -> list[Table | str]:
    return [*ranking.ranking(frame), *ranking.estimates(frame), *ranking.worst_places(frame)]
