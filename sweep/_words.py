"""Wording that messages and tables share."""

from collections.abc import Sequence


def counted(number: int, noun: str) -> str:
    """A number and a plural noun, or 1 and its singular."""
    if number == 1:
        noun = noun[:-3] + "y" if noun.endswith("ies") else noun[:-1]
    return f"{number:,} {noun}"


def listed(words: Sequence[str], conjunction: str = "and") -> str:
    """Words as a list in a sentence, of which the fifth and later may be only counted."""
    if len(words) > 5:
        words = [*words[:4], f"{len(words) - 4} others"]
    return f" {conjunction} ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))
