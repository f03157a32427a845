"""The product that a cell names, whatever its column is headed."""

import re
from collections.abc import Collection

from sweep._tables.schema import said_by
from sweep._tables.values.cells import TRUTH

AVERAGE, EUROPEAN, STRIP, OTHER = "average", "European", "strip", "other"

# The first that a cell names counts: a strip of Asian options is a strip, and a European digital a digital.
# Each has words that mean nothing else, and words that also begin names, as in American Airlines.
PRODUCTS = (
    (
        OTHER,
        r"swaps?|swaptions?|(worst|best) ?of|rainbow|knock ?(in|out)|look ?back|auto ?call\w*|cliquet"
        r"|(average|floating) strike|accumulator|one touch|(up|down) and (in|out)|or nothing",
        r"american|amer|bermudan?|digital|binary|barrier|geometric",
    ),
    (STRIP, r"strips?", r"strips?"),
    (AVERAGE, r"t?apos?|(average|avg) (price|rate)", r"asians?|average|avg"),
    (EUROPEAN, r"bullet", r"european"),
)
INSTRUMENT = r"\b(opt|options?|calls?|puts?|style|exercise|spread|basket|crack|vanilla|on|\w*\d\w*)\b"
OF_PRODUCT = {"product", "instrument", "payoff", "type", "style", "structure", "exercise", "strike"}
OF_PARTIES = {"region", "country", "market", "desk", "trader", "client", "customer", "broker", "hedge"}
TICKER = re.compile(r"^[A-Z]{2,4} (?=(?i:t?apo|swap|strip|asian|american|digital))")
CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])")
ANY = re.compile("|".join(pattern for _, *patterns in PRODUCTS for pattern in patterns))


def products_in(title: str, cells: Collection[str], assets: Collection[str]) -> dict[str, str]:
    """The product that each cell of a column names. A cell that says yes names that of its heading."""
    texts = {cell: title if TRUTH.get(cell.lower()) else cell for cell in cells}
    if "strike" in title.lower():
        texts = {cell: f"{text} strike" for cell, text in texts.items()}
    return {cell: product for cell, text in texts.items() if (product := product_named(text, assets))}


def is_remark(title: str, cell: str, assets: Collection[str]) -> bool:
    """Whether a cell that names a product may speak of something other than its own trade.

    >>> [is_remark("Comment", cell, ["wti"]) for cell in ("swap hedge", "WTI swap")]
    [True, False]
    """
    if (said := said_by(title)) & OF_PARTIES:
        return True
    if said & OF_PRODUCT or cell.lower() in TRUTH:
        return False
    rest = re.sub(rf"\b({ANY.pattern}|monthly|quarterly)\b|{INSTRUMENT}", "", _plain(TICKER.sub("", cell)))
    return any(word not in assets for word in rest.split())


def _plain(cell: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", CAPITAL.sub(" ", cell).lower()))


def product_named(cell: str, assets: Collection[str] = ()) -> str | None:
    """The kind of product that a cell names, if any. It may also name one of the `assets`, in lower case.

    >>> [product_named(cell) for cell in ("WTI APO", "Worst-of", "AmericanOption", "American Airlines")]
    ['average', 'other', 'other', None]
    """
    if not ANY.search(text := _plain(cell)):
        return None
    end = r"\b" if re.search(INSTRUMENT, text) or any(word in assets for word in text.split()) else "$"
    for product, certain, doubtful in PRODUCTS:
        if re.search(rf"\b({certain})\b|(?<!north )(?<!south )(?<!latin )\b({doubtful}){end}", text):
            return product
    return None
