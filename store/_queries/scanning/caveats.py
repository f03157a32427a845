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
        if len(skipped) <= MAX_REASONS:
            names, reasons = [f"{each['trade']} ({each['reason']})" for each in skipped], ""
        else:
            names = [str(each["trade"]) for each in skipped[:MAX_TRADES]]
            reasons = " The store's attribute `skipped` has each reason."
        if len(skipped) > MAX_TRADES:
            names.append(f"and {len(skipped) - MAX_TRADES:,} more")
        count = "1 trade was" if len(skipped) == 1 else f"{len(skipped):,} trades were"
        notes.append(f"{count} skipped as invalid, and not priced: {', '.join(names)}.{reasons}")
    return notes
