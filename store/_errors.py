"""The error for a store, or a question about one, that cannot be served."""


class StoreError(ValueError):
    """A path that is not a usable store, or a query that does not fit the store."""


class UnreadableRoot(StoreError):
    """The root file, or an input that it names, is missing or damaged."""


def damaged(location: str, symptom: str) -> StoreError:
    return StoreError(
        f"the store is damaged: {symptom}. `sweep status --verify {location}` finds the damaged blocks, "
        "and the next `sweep run` computes them again"
    )


def changed(location: str) -> StoreError:
    return StoreError(f"{location} has been changed, replaced or removed since it was opened: open it again")
