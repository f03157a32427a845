"""The largest study that is accepted. Each limit is checked before anything of that size is built."""

from pricing import InputError

ASSETS = 2_000
FIXINGS = 2_000
TERMS = 6_000  # assets x fixings; one market's covariance is then 288 MB
AXIS = 1_000_000
STRATA = 100_000  # combinations of the axes that change a market's size or type
CELLS = 10**11  # methods x scenarios
BLOCKS = 10**8


def within(key: str, count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(key, f"{count:,.0f} {what} are more than the limit of {limit:,}")
