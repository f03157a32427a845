"""The error for a store, or a question about one, that cannot be served."""


class StoreError(ValueError):
    """A path that is not a usable store, or a query that does not fit the store."""
