"""Made-up futures curves."""

import math

import numpy as np

TODAY = "2026-09-01"


def curve(commodity, count=24, price=70.0, volatility=0.36, lead=1, day=20):
    """Monthly contracts that expire on a business day near `day`, `lead` months before delivery."""
    rows = []
    for place in range(count):
        month = np.datetime64(TODAY, "M") + np.timedelta64(place, "M")
        expiry = np.busday_offset(month.astype("datetime64[D]") + np.timedelta64(day - 1, "D"), 0, "backward")
        rows.append(
            {
                "commodity": commodity,
                "contract": str(month + np.timedelta64(lead, "M")),
                "expiry": str(expiry),
                "option_expiry": str(np.busday_offset(expiry, -3)),
                "price": round(price * (0.88 + 0.12 * math.exp(-place / 20)), 2),
                "volatility": round(volatility * (0.7 + 0.3 * math.exp(-place / 14)), 4),
            }
        )
    return rows
