"""What a store records of its making, and whether a study is the one that a store holds."""

import datetime
import importlib.metadata
import json
import platform
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pricing._for_sweep import MODEL_VERSIONS, REFERENCE_VERSION
from sweep._engine.pricers.pricer import Pricer
from sweep._study.scenarios.markets import SCENARIO_VERSION
from sweep._study.study import Study

LIBRARIES = ("basket-sweep", "numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")


def attributes(study: Study, pricers: Sequence[Pricer]) -> dict[str, Any]:
    """The attributes of a new store. Nested ones are JSON text, which NetCDF can hold too."""
    versions: dict[str, Any] = {name: importlib.metadata.version(name) for name in LIBRARIES}
    versions |= {"python": platform.python_version()} | numerics_versions(study)
    return {
        "name": study.resolved["name"],
        "store_id": uuid.uuid4().hex,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "study": json.dumps(study.resolved),
        "pricers": json.dumps([pricer.record() for pricer in pricers]),
        "versions": json.dumps(versions),
        "processor": processor(),
    } | {key: json.dumps(notes) for key, notes in study.notes.items()}


def numerics_versions(study: Study) -> dict[str, int | str]:
    """The versions of the code behind a study's reference and its scenarios."""
    return {"reference": REFERENCE_VERSION, "scenarios": _scenario_version(study)}


def _scenario_version(study: Study) -> int | str:
    """It takes in the versions of the study's models, if any is above 1."""
    models = sorted({study.largest(stratum)["model"] for stratum in study.strata()} & MODEL_VERSIONS.keys())
    raised = [f"{model} {MODEL_VERSIONS[model]}" for model in models]
    return ", ".join([str(SCENARIO_VERSION), *raised]) if raised else SCENARIO_VERSION


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    named = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(named, platform.processor() or platform.machine())


def difference(new: Mapping[str, Any], old: Mapping[str, Any]) -> str | None:
    """The first thing that would make the two stores' numbers differ, if any."""
    mine, theirs = _identity(new), _identity(old)
    return next((key for key in [*mine, *theirs] if mine.get(key) != theirs.get(key)), None)


def _identity(attrs: Mapping[str, Any]) -> dict[str, Any]:
    study, versions = json.loads(attrs["study"]), json.loads(attrs["versions"])
    study.pop("timeout", None)
    flat: dict[str, Any] = {}
    for key, value in study.items():
        flat |= (
            {f"{key}.{inner}": item for inner, item in value.items()}
            if isinstance(value, dict)
            else {key: value}
        )
    flat["the order of the axes"] = list(study["grid"])
    for pricer in json.loads(attrs["pricers"]):
        flat[f"the code of {pricer['label']}"] = pricer["version"], pricer["settings"]
    used = ["scenarios"] if study["reference"]["engine"] == "none" else ["scenarios", "reference"]
    return flat | {f"the code of the {key}": versions[key] for key in used}
