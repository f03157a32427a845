"""``python -m tests.method_tables`` rewrites the tables of methods.md that come from the registry."""

from pathlib import Path

from pricing._registry import ALIASES, FAMILIES, METHODS, lookup
from pricing._sources import SOURCES

PAGE = Path(__file__).parent.parent / "docs" / "reference" / "methods.md"
SHORTER = {"Deelstra, Petkovic and Vanmaele (2008)": "DPV"}
SHORTER |= {f"^{power}": raised for power, raised in enumerate("²³⁴⁵", start=2)}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    text = "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)
    for long, short in SHORTER.items():
        text = text.replace(long, short)
    return text


def overview():
    by_family = map(lookup, sorted(METHODS, key=lambda name: (FAMILIES[name], name)))
    rows = [
        [f"`{m.name}`", m.summary, m.applies_to, m.bound or "", m.complexity, m.source] for m in by_family
    ]
    return table(["Method", "Idea", "Applies to", "Bound", "Cost", "Source"], rows)


def aliases():
    return table(["Name", "Runs"], [[f"`{alias}`", f"`{name}`"] for alias, name in sorted(ALIASES.items())])


def settings():
    rows = [
        [f"`{name}`", f"`{key}`", f"`{str(setting.default).lower()}`", setting.meaning]
        for name in sorted(METHODS)
        for key, setting in lookup(name).settings.items()
    ]
    return table(["Method", "Setting", "Default", "Meaning"], rows)


def sources():
    return "\n".join(f"- **{key}.** {citation}" for key, citation in sorted(SOURCES.items()))


def current(page):
    """The page with each generated part made anew."""
    for part in (overview, aliases, settings, sources):
        start, end = f"<!-- {part.__name__}: python -m tests.method_tables -->\n", "<!-- end -->"
        before, after = page.split(start)
        page = f"{before}{start}\n{part()}\n\n{after[after.index(end) :]}"
    return page


if __name__ == "__main__":
    PAGE.write_text(current(PAGE.read_text()))
