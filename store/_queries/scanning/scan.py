"""One pass over a region's errors, and what a reader of them must be told."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from store._errors import StoreError
from store._format.layout import (
    FAILED,
    IMPRECISE,
    INVALID_SCENARIO,
    NO_QUOTE,
    NOT_APPLICABLE,
    OK,
    PENDING,
    TIMED_OUT,
)
from store._queries.scanning.caveats import input_notes
from store._queries.scanning.selection import Region, Slab, quantities
from store._queries.scanning.units import factor, notional, require_unit
from store._queries.scanning.where import Where, damage

RESOLVED = 3  # standard errors from zero, beyond which an error is not noise
RELATIVE = 10  # standard errors from zero, from which a reference can divide
ROUNDING = 1e-12  # of the reference: the least standard error that arithmetic allows


@dataclass(frozen=True)
class Comparison:
    """The finished, valid scenarios of one slab: arrays of shape (methods, n) or (n,)."""

    slab: Slab
    kept: NDArray[np.intp] | slice
    status: NDArray[np.int8]
    value: NDArray[np.float64]
    seconds: NDArray[np.float64]  # 0 without a price, NaN for a quoted one
    compared: NDArray[np.bool_]  # has a price and a reference
    error: NDArray[np.float64]  # 0 where not compared
    reference: NDArray[np.float64]
    stderr: NDArray[np.float64]  # in the units of `error`; 0 without a reference
    imprecise: NDArray[np.bool_]
    scale: NDArray[np.float64] | float  # the size of one price unit in the units of `error`
    of_prices: bool  # rather than of a Greek

    @property
    def sampled(self) -> NDArray[np.bool_]:
        """Where more paths would make the reference more precise: its error is not just rounding."""
        size = np.abs(self.reference)
        if self.of_prices and self.slab.region.has("notional"):  # a price is a difference of such amounts
            size = np.fmax(size, self.flat(notional(self.slab))[0])
        return self.stderr > 2 * _rounding(size) * self.scale

    def flat(self, values: NDArray[Any]) -> NDArray[Any]:
        """One of the slab's arrays, at these cells."""
        return _flat(values, self.slab)[:, self.kept]


class Scan:
    def __init__(
        self, dataset: xr.Dataset, where: Where = None, quantity: str = "price", unit: str = "price"
    ) -> None:
        known = quantities(dataset) if isinstance(dataset, xr.Dataset) else ["price"]
        if quantity not in known:
            mend = f"choose from {', '.join(known)}" if known[1:] else "list it under `greeks` in the study"
            raise StoreError(f"the store has no quantity {quantity!r}: {mend}")
        per_asset = quantity != "price" and "asset" in dataset[quantity].dims
        self.region = Region(dataset, where, per_asset=per_asset)
        require_unit(self.region, unit, quantity)
        self.quantity, self.unit = quantity, unit
        self.census: Counter[str] = Counter()

    @property
    def noun(self) -> str:
        """What the region's cells are called. A book at one point of its stresses is its trades."""
        dims, index = self.region.dims, self.region.index
        if "asset" in dims:
            return "sensitivities"
        one_each = "trade" in dims and all(len(index[dim]) == 1 for dim in dims if dim != "trade")
        return "trades" if one_each else "scenarios"

    @property
    def quoted(self) -> NDArray[np.bool_]:
        """Which pricers are columns of prices, and so have no time."""
        about = self.region.about
        return np.array([bool(about.get(label, {}).get("quoted")) for label in self.region.pricers])

    def __iter__(self) -> Iterator[Comparison]:
        return self.cells()

    def cells(self, *, whole: str | None = None) -> Iterator[Comparison]:
        self.census.clear()
        for slab in self.region.slabs(whole=whole):
            cells = self._cells(slab)
            if cells.stderr.size:
                yield cells

    def attrs(self) -> dict[str, Any]:
        """What a result carries beside its rows, once the pass is over."""
        keys = ("selected", "pending", "invalid", "finished", "referenced", "imprecise")
        return {
            "quantity": self.quantity,
            "relative": self.unit == "relative",
            "error_unit": self.unit,
            "unit": self.noun,
            "counts": {key: self.census[key] for key in keys},
            "notes": self._notes(),
            "skipped": self.region.recorded("skipped"),
            "search": self.region.recorded("search"),
        }

    def _cells(self, slab: Slab) -> Comparison:
        prefix = "" if self.quantity == "price" else f"{self.quantity}_"
        status, value = (_flat(values, slab) for values in slab.prices())
        if prefix:
            value = _flat(slab.read(self.quantity), slab)
        seconds = _flat(slab.read("seconds"), slab)
        state, reference, stderr = (
            _flat(slab.shared(name), slab)[0]
            for name in ("reference_status", f"{prefix}reference", f"{prefix}reference_stderr")
        )
        selected = slab.selected.ravel()
        if prefix:
            missing = np.isnan(value)
            lack = np.where(self.quoted, NO_QUOTE, FAILED).astype(np.int8)[:, None]
            status = np.where((status == OK) & missing, lack, status)
            if "asset" in self.region.dims:  # smaller baskets are padded with NaN
                first = _flat(slab.read("asset") == 0, slab)[0]
                selected = selected & (first | ~missing.all(axis=0) | ~np.isnan(reference))
        pending = selected & (status == PENDING).any(axis=0)
        invalid = selected & (status == INVALID_SCENARIO).all(axis=0)
        if "strike_index" in self.region.dims and invalid.any():
            # In a market that exists, a missing strike only pads the shorter of the cases' ladders.
            padding = np.isnan(slab.shared("effective_strike")) & np.isfinite(slab.shared("stdev"))
            selected = selected & ~(invalid & _flat(padding, slab)[0])
            invalid &= selected
        finished = selected & ~pending & ~invalid
        self._count(selected=selected, pending=pending, invalid=invalid, finished=finished)
        kept = slice(None) if finished.all() else np.flatnonzero(finished)
        status, value, seconds, state, reference, stderr = (
            values[..., kept] for values in (status, value, seconds, state, reference, stderr)
        )
        priced = status == OK
        seconds = np.where(priced, seconds, 0.0)
        lost = (state == PENDING) | ((state == OK) & np.isnan(reference + stderr) & (not prefix))
        if lost.any() or np.isnan(seconds.sum(axis=1)[~self.quoted]).any():
            raise damage(self.region.dataset, "some finished cells have lost their reference or their time")
        referenced = ((state == OK) | (state == IMPRECISE)) & np.isfinite(reference) & np.isfinite(stderr)
        self._count(unreferenced=~referenced, wanted=state != NOT_APPLICABLE)
        size = np.abs(reference)
        stderr = np.maximum(stderr, _rounding(reference))
        with np.errstate(all="ignore"):
            error = value - reference
            scale: Any = 1.0
            if self.unit == "relative":
                self._count(small=referenced & (size < RELATIVE * stderr))
                referenced &= size >= RELATIVE * stderr
                error, scale = error / reference, 1 / size
            elif self.unit != "price":
                signed = _flat(factor(slab, self.unit), slab)[0, kept]
                self._count(unscaled=referenced & np.isnan(signed))
                referenced &= ~np.isnan(signed)
                error, scale = error * signed, np.abs(signed)
            stderr = stderr * scale
        compared = priced & referenced
        error[~compared] = 0
        imprecise = referenced & (state == IMPRECISE)
        self._count(
            referenced=referenced, imprecise=imprecise, failed=(status == FAILED) | (status == TIMED_OUT)
        )
        stderr = np.where(referenced, stderr, 0.0)
        return Comparison(
            slab,
            kept,
            status,
            value,
            seconds,
            compared,
            error,
            reference,
            stderr,
            imprecise,
            scale,
            not prefix,
        )

    def _count(self, **masks: NDArray[np.bool_]) -> None:
        self.census.update({name: int(np.count_nonzero(mask)) for name, mask in masks.items()})

    def _notes(self) -> list[str]:
        count, notes = self.census, input_notes(self.region.dataset.attrs)

        def share(key: str) -> str:
            return f"{count[key]:,} of {count['selected']:,} {self.noun}"

        if "search" in self.region.dataset.attrs:
            notes.append(
                "A search chose these scenarios for their errors. The worst found is a lower bound on the "
                "worst there is, and averages and ranks over them describe no population of markets."
            )
        if count["pending"]:
            notes.append(f"The store is partial: {share('pending')} are still pending, and are left out.")
        elif self.region.dataset.attrs.get("partial"):
            notes.append("The store is partial: whatever is still pending is left out.")
        if count["invalid"]:
            notes.append(f"{share('invalid')} cannot exist (invalid_scenario), and are left out.")
        if count["finished"] and not count["wanted"]:
            notes.append("There is no reference, so there are no errors.")
        elif count["unreferenced"]:
            notes.append(f"{share('unreferenced')} have no reference with an error bar, and so no error.")
        if count["imprecise"]:
            notes.append(
                f"The reference is imprecise in {share('imprecise')}: it did not reach its tolerance "
                "within max_paths."
            )
        if count["small"]:
            notes.append(
                f"{share('small')} have no relative error: "
                f"their reference is under {RELATIVE} standard errors."
            )
        if count["unscaled"]:
            notes.append(f"{share('unscaled')} have no notional, and so no error in basis points.")
        if count["failed"]:
            notes.append(f"Cells that failed or timed out: {count['failed']:,}. `sweep status` says why.")
        return notes


def _rounding(reference: NDArray[np.float64]) -> NDArray[np.float64]:
    return ROUNDING * np.maximum(np.abs(reference), 1e-3)


def _flat(values: NDArray[Any], slab: Slab) -> NDArray[Any]:
    return np.broadcast_to(values, (len(values), *slab.shape)).reshape(len(values), -1)
