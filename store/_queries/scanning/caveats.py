"""What a store says about its own input, which every result repeats."""

import json
from collections.abc import Mapping
from typing import Any

MAX_WARNINGS, MAX_REASONS, MAX_TRADES = 10, 5, 40


def recorded(attrs: Mapping[Any, Any], name: str) -> Any:
    """An attribute that is kept as JSON; an empty list if the store has none."""
    return json.loads(attrs.get(name, "[]"))


def input_notes(attrs: Mapping[Any, Any]) -> list[str]:
    """The warnings about the study's input, and the trades that were skipped as invalid."""
    warnings, skipped = recorded(attrs, "warnings"), recorded(attrs, "skipped")
    notes = [f"Warning about the input: {text}" for text in warnings[:MAX_WARNINGS]]
    if len(warnings) > MAX_WARNINGS:
        notes.append(f"The store's attribute `warnings` has {len(warnings) - MAX_WARNINGS:,} more warnings.")
    if skipped:
        names = [
            str(each["trade"]) + f" ({each['reason']})" * (len(skipped) <= MAX_REASONS)
            for each in skipped[:MAX_TRADES]
        ]
        more = f", and {len(skipped) - MAX_TRADES:,} more" * (len(skipped) > MAX_TRADES)
        reasons = " The store's attribute `skipped` has each reason." * (len(skipped) > MAX_REASONS)
        count = "1 trade was" if len(skipped) == 1 else f"{len(skipped):,} trades were"
        notes.append(f"{count} skipped as invalid, and not priced: {', '.join(names)}{more}.{reasons}")
    return notes
