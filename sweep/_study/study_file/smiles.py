"""The key ``smile`` among a study's fixed parameters, and the volatilities in whose place it stands."""

from collections.abc import Mapping
from typing import Any

from pricing import InputError
from pricing._for_sweep import SmileRows
from sweep._study.parameters.labels import names_in
from sweep._study.study_file.surroundings import Surroundings, reading, tables_in
from sweep._tables.columns import Source
from sweep._tables.kinds.curves import read_curve
from sweep._tables.kinds.smiles import read_smiles
from sweep._tables.notes import warn
from sweep._tables.values.headings import folded

ONLY_ASSET = "asset"
"""The name of a single asset that neither the study nor its smile table names."""


def read_in_smiles(table: dict[str, Any], names: list[str] | None, around: Surroundings) -> None:
    """Turn ``smile`` into checked rows that spell the assets as the study does.

    Labelled volatilities get a zero for the assets that have a smile instead.
    """
    known = names or sorted(set().union(*map(names_in, _labelled(table))))
    only_asset = None if len(known) > 1 else (known or [ONLY_ASSET])[0]
    rows: list[dict[str, Any]] = []
    for name, file in tables_in(table["smile"]):
        with reading("smile", file, around) as source:
            own = read_smiles(source, name or only_asset, "futures" in around.base)
        if name is not None and len({row.get("asset") for row in own}) > 1:
            raise InputError("smile", f"the table of {name} holds several assets: give the files as a list")
        rows += own if name is None else [row | {"asset": name} for row in own]
    spellings = {folded(name): name for name in known}
    rows = SmileRows.of(rows or table["smile"])
    for row in (row for row in rows if row.get("asset") not in (None, *known)):
        row["asset"] = spellings.get(folded(row["asset"]), row["asset"])
    table["smile"] = rows = SmileRows.of(list(rows))
    if names_in(table.get("volatility")):
        quoted = [name for name in known or rows.places if name in rows.places]
        table["volatility"] = dict.fromkeys(quoted, 0.0) | dict(table["volatility"].items())


def _labelled(table: Mapping[str, Any]) -> list[Any]:
    return [table[key] for key in ("weights", "spot", "forward") if key in table]


def curve_beside_smiles(
    source: Source, names: list[str], smiles: SmileRows, around: Surroundings
) -> dict[str, Any]:
    """The volatility curves of the assets that have no smile, and zeros for the others."""
    bare = [name for name in names if name not in smiles.places]
    curve = read_curve(source, bare or names, around.traded, around.today)[0]
    rows = dict(zip(bare, curve["values"], strict=False))
    return curve | {"values": [rows.get(name, [0.0] * len(curve["times"])) for name in names]}


def named_by_smiles(table: Mapping[str, Any], names: list[str] | None, stated: set[str]) -> list[str]:
    """The assets' names, which the smiles give if nothing else does.

    `stated` are the keys that stand beside ``smile`` or on an axis, as against those that a table gave.
    """
    quoted = table["smile"].places
    names = names or list(quoted)
    bare = [name for name in names if name not in quoted]
    if len(bare) == len(names):
        raise InputError(
            "smile", f"has none of the assets, but {', '.join(list(quoted)[:5])}: spell them the same"
        )
    for key in ("volatility", "volatility_curve", "smile_skew", "smile_convexity"):
        if key in stated and not bare:
            mend = "; volatility_scale stresses the smiles" if key.startswith("volatility") else ""
            raise InputError(key, f"would have no effect, since every asset has a smile: remove it{mend}")
    if bare and (unused := [name for name in quoted if name not in names]):
        warn(f"smile: {bare[0]} has none, and that of {unused[0]} is not used: check their spelling")
    return names
