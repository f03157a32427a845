"""The variables of a store, and the metadata that describes them."""

import json
import warnings
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store._errors import StoreError
from store._format.arrays import SIDES, arrays_of
from store._format.blocks import COLUMN_DIMS, Blocks
from store._format.inputs import set_apart

FORMAT_VERSION = 2
PRODUCT = "basket-sweep"
ROOT = "zarr.json"
LEDGER = "ledger"

STATUSES = (
    "pending", "ok", "not_applicable", "failed", "invalid_scenario", "timed_out", "imprecise", "no_quote",
)  # fmt: skip
PENDING, OK, NOT_APPLICABLE, FAILED, INVALID_SCENARIO, TIMED_OUT, IMPRECISE, NO_QUOTE = range(len(STATUSES))

STRIKE_DIMS = tuple(dim for dim in COLUMN_DIMS if dim != "kind")


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    meaning: str
    dtype: str = "float64"
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def fill(self) -> float:
        return np.nan if self.dtype == "float64" else 0


MOMENTS = {
    "forward": "mean of the underlying sum",
    "stdev": "standard deviation of the underlying sum",
    "skewness": "skewness of the underlying sum",
}
REFINED, REFINED_MEANING = "reference_refined", "1 where the reference has been given more paths"
BY_STRIKE = ("beyond_quotes",)
"""The facts that differ between the strikes of a market."""
UNDERLYING_FORWARD = "underlying_forward"
"""The name of the variable `forward` in a store that has the assets' forward as a coordinate."""


@dataclass(frozen=True)
class Layout:
    """What a store holds."""

    blocks: Blocks
    pricers: tuple[str, ...]
    greeks: Mapping[str, bool] = field(default_factory=dict)  # whether each has one value per asset
    n_assets: int = 0  # the length of `asset`, if a Greek has that dimension
    latency: bool = False
    facts: Mapping[str, str] = field(default_factory=dict)  # what describes a market, besides the `MOMENTS`
    refined: bool = False  # whether some references have had more paths than the study gives them

    @property
    def sizes(self) -> dict[str, int]:
        grid = dict(zip(self.blocks.dims, self.blocks.shape, strict=True))
        return {"pricer": len(self.pricers), **grid, "asset": self.n_assets}

    def variables(self) -> dict[str, Variable]:
        """Every data variable."""
        axes = self.blocks.dims
        cells = ("pricer", *axes)
        market = tuple(dim for dim in axes if dim not in COLUMN_DIMS)
        found = {
            "price": Variable(cells, "price by the method"),
            "error": Variable(cells, "price - reference"),
            "rel_error": Variable(
                cells, "error / reference, where the reference is 10 standard errors or more"
            ),
            "error_estimate": Variable(cells, "the method's own estimate of its error"),
            "seconds": Variable(cells, "CPU seconds per price within its batch"),
            "reference": Variable(axes, "Monte Carlo reference price"),
            "reference_stderr": Variable(axes, "standard error of the reference"),
            "reference_paths": Variable(axes, "paths behind the reference", "int64"),
            "reference_seconds": Variable(
                axes, "CPU seconds of the market's reference, shared among its strikes"
            ),
            "effective_strike": Variable(
                tuple(dim for dim in axes if dim != "kind"), "strike in price units"
            ),
        }
        if self.latency:
            found["latency"] = Variable(cells, "median seconds for one option priced alone")
        if self.refined:
            found[REFINED] = Variable(axes, REFINED_MEANING, "int8")
        facts = MOMENTS | dict(self.facts)
        if UNDERLYING_FORWARD in facts:
            del facts["forward"]
        for name, meaning in facts.items():
            found[name] = Variable(found["effective_strike"].dims if name in BY_STRIKE else market, meaning)
        for greek, per_asset in self.greeks.items():
            tail = ("asset",) if per_asset else ()
            found[greek] = Variable(cells + tail, f"{greek} by the method")
            found[f"{greek}_error"] = Variable(cells + tail, f"{greek} - {greek}_reference")
            found[f"{greek}_reference"] = Variable(axes + tail, f"Monte Carlo reference for {greek}")
            found[f"{greek}_reference_stderr"] = Variable(axes + tail, f"standard error of {greek}_reference")
        found["reference_status"] = Variable(axes, "status of the reference", "int8", _flags(but=NO_QUOTE))
        found["status"] = Variable(cells, "status of the price", "int8", _flags(but=IMPRECISE))
        return found

    def metadata(
        self,
        coords: Mapping[str, tuple[str | tuple[str, ...], NDArray[Any]]],
        attrs: Mapping[str, Any],
        attachments: Iterable[bytes] = (),
        side: int = 0,
    ) -> dict[str, bytes]:
        """The root, the coordinates' chunks and the inputs of an empty store, by key.

        `coords` gives each coordinate of the grid as its dimension and its values.
        """
        import zarr  # workers do without it
        from zarr.codecs import BloscCodec, Crc32cCodec

        coords = {"pricer": ("pricer", np.array(self.pricers)), **coords}
        if any(self.greeks.values()):
            coords["asset"] = ("asset", np.arange(self.n_assets))
        if taken := coords.keys() & {*self.variables(), LEDGER}:
            raise StoreError(
                f"{min(taken)} names a variable of the store, so it cannot be a coordinate as well"
            )
        short, inputs = set_apart(attrs, attachments)
        attributes = {"product": PRODUCT, "format_version": FORMAT_VERSION, **short}
        if along_others := [
            name for name, (dim, values) in coords.items() if name != dim and not _has_gaps(values)
        ]:
            attributes["coordinates"] = " ".join(along_others)
        common: dict[str, Any] = {
            "compressors": [BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()],
            "chunk_key_encoding": {"name": SIDES[side], "separator": "."},
            "config": {"write_empty_chunks": True},
        }
        sizes = self.sizes
        chunk = sizes | dict(zip(self.blocks.dims, self.blocks.size, strict=True))
        files: dict[str, Any] = {}
        with warnings.catch_warnings():
            # Both are published extensions of Zarr version 3, and xarray does badly without them.
            warnings.filterwarnings("ignore", "Consolidated metadata|The data type .FixedLengthUTF32")
            root = zarr.create_group(zarr.storage.MemoryStore(files), attributes=attributes, zarr_format=3)
            root.create_group(LEDGER)
            for name, (dim, values) in coords.items():
                root.create_array(
                    name,
                    data=np.array(values.tolist(), str) if values.dtype.kind in "OT" else values,
                    chunks=values.shape,
                    dimension_names=[dim] if isinstance(dim, str) else dim,
                    **common,
                )
            for name, variable in self.variables().items():
                root.create_array(
                    name,
                    shape=[sizes[dim] for dim in variable.dims],
                    chunks=tuple(chunk[dim] for dim in variable.dims),
                    dtype=variable.dtype,
                    fill_value=variable.fill,
                    dimension_names=variable.dims,
                    attributes={"long_name": variable.meaning, **variable.attrs},
                    **common,
                )
            zarr.consolidate_metadata(root.store)
        return inputs | {key: file.to_bytes() for key, file in files.items() if not key.endswith(f"/{ROOT}")}


def _has_gaps(values: NDArray[Any]) -> bool:
    """Whether a parameter is NaN somewhere, as in the cases that lack it, and so is kept as a data variable.

    As a coordinate it would follow every variable, and ``to_dataframe().dropna()`` would lose those cases.
    """
    return values.dtype.kind == "f" and bool(np.isnan(values).any())


def forward_in(variables: Container[Any]) -> str:
    """The name of the mean of the underlying sum among a store's variables."""
    return UNDERLYING_FORWARD if UNDERLYING_FORWARD in variables else "forward"


def blocks_of(root: Mapping[str, Any]) -> Blocks:
    """The blocks of a store, from the content of its root file."""
    array = arrays_of(root)["reference_status"]
    return Blocks(array.dims, array.shape, array.chunks)


def study_of(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The resolved study, in the form of a study file."""
    return json.loads(attrs["study"])


def _flags(but: int) -> dict[str, Any]:
    codes = [code for code in range(len(STATUSES)) if code != but]
    return {"flag_values": codes, "flag_meanings": " ".join(STATUSES[code] for code in codes)}
