"""``sweep status``."""

from typing import Annotated

import typer

StoreArgument = Annotated[str, typer.Argument(help="A store's path or URL.")]
SHOWN = 3  # reasons per method, and ten times as many damaged files


def status(
    store: StoreArgument,
    verify: Annotated[
        bool, typer.Option("--verify", help="Also check every chunk against its checksum.")
    ] = False,
) -> None:
    """Show how far a store is, and what failed. Exits with 1 if it is partial or damaged."""
    from collections import Counter

    from store._for_sweep import STATUSES, StoreReader

    reader = StoreReader(store)
    found = reader.progress(verify=verify)
    state = "damaged" if found.damaged else "complete" if found.done.all() else "partial"
    checked = ", checksums hold" if verify and not found.damaged else ""
    scenarios = int(found.counts[-1].sum())
    finished = scenarios - int(found.counts[-1, STATUSES.index("pending")])
    print(f"{reader.attrs['name']}: {state}, {finished:,} of {scenarios:,} scenarios{checked}\n")

    codes = found.counts.sum(axis=0).nonzero()[0]
    width = max(map(len, found.rows))
    print(" " * width + "".join(f"  {STATUSES[code]:>11}" for code in codes))
    for name, counts in zip(found.rows, found.counts, strict=True):
        print(
            f"{name:<{width}}"
            + "".join(f"  {counts[code]:>{max(len(STATUSES[code]), 11)},}" for code in codes)
        )

    told: Counter[str] = Counter()
    for (who, code, why), cells in found.reasons.most_common():
        told[who] += 1
        if told.total() == 1:
            print()
        if told[who] <= SHOWN:
            print(f"{who}: {cells:,} {STATUSES[code]}: {why}")
    for who, count in told.items():
        if count > SHOWN:
            print(f"{who}: {count - SHOWN:,} more reasons")
    if found.has_failures:
        print("\n`sweep run --retry-failed` tries failed and timed-out cells again.")
    if found.damaged:
        print(f"\n{len(found.damaged):,} missing or damaged:", *found.damaged[: 10 * SHOWN], sep="\n  ")
    if state != "complete":
        print("\n`sweep run` with the same study computes what is missing.")
        raise typer.Exit(1)
