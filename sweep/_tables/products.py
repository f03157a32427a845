"""The product that a cell names, whatever its column is headed."""

import re

AVERAGE, EUROPEAN, STRIP, OTHER = "average", "European", "strip", "other"

# The first that a cell names counts: a strip of Asian options is a strip, and a European digital a digital.
# Each has words that mean nothing else, and words that also begin names, as in American Airlines.
PRODUCTS = (
    (
        OTHER,
        r"swaps?|swaptions?|(worst|best) ?of|rainbow|knock ?(in|out)|look ?back|auto ?call\w*|cliquet"
        r"|(average|floating) strike|accumulator|one touch",
        r"american|bermudan?|digital|binary|barrier|geometric",
    ),
    (STRIP, r"strips?", r"strips?"),
    (AVERAGE, r"t?apos?|(average|avg) (price|rate)", r"asians?|average|avg"),
    (EUROPEAN, r"bullet", r"european"),
)
INSTRUMENT = r"\b(opt|options?|calls?|puts?|style|exercise|spread|basket|crack|vanilla|on|\w*\d\w*)\b"


def product_named(cell: str) -> str | None:
    """The kind of product that a cell names, if any.

    >>> [product_named(cell) for cell in ("WTI APO", "Worst-of", "AmericanOption", "American Airlines")]
    ['average', 'other', 'other', None]
    """
    text = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower()))
    if not ANY.search(text):
        return None
    end = r"\b" if re.search(INSTRUMENT, text) else "$"
    for product, certain, doubtful in PRODUCTS:
        if re.search(rf"\b({certain})\b|(?<!north )(?<!south )(?<!latin )\b({doubtful}){end}", text):
            return product
    return None


ANY = re.compile("|".join(pattern for _, *patterns in PRODUCTS for pattern in patterns))
