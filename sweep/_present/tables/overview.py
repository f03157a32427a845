"""The default summary, which also ends a run."""

from typing import Any

import pandas as pd
import xarray as xr

import store
from store._for_sweep import By, Region, Where, searched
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


def ranked(dataset: xr.Dataset, by: By = None, **options: Any) -> pd.DataFrame:
    """The summary that people read: by kind of contract, unless it is to be grouped otherwise."""
    return store.summary(dataset, by or contracts(Region(dataset)), **options)


def contracts(region: Region) -> list[str]:
    """What groups a store by kind of contract, if it can be."""
    return ["contract"] * region.has("contract")


def overview(frame: pd.DataFrame) -> list[Table | str]:
    return [*ranking.ranking(frame), *ranking.estimates(frame), *ranking.worst_places(frame)]
