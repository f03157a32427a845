"""The tables of the registry of methods."""

from docs.generate import markdown
from pricing._registry import ALIASES, FAMILIES, METHODS, lookup
from pricing._sources import SOURCES

SHORTER = {"Deelstra, Petkovic and Vanmaele (2008)": "DPV"}
SHORTER |= {f"^{power}": raised for power, raised in enumerate("²³⁴⁵", start=2)}


def table(header: list[str], rows: list[list[str]]) -> str:
    text = markdown.table(header, rows)
    for long, short in SHORTER.items():
        text = text.replace(long, short)
    return text


def overview() -> str:
    by_family = map(lookup, sorted(METHODS, key=lambda name: (FAMILIES[name], name)))
    rows = [
        [f"`{m.name}`", m.summary, m.applies_to, m.bound or "", m.complexity, m.source] for m in by_family
    ]
    return table(["Method", "Idea", "Applies to", "Bound", "Cost", "Source"], rows)


def aliases() -> str:
    return table(["Name", "Runs"], [[f"`{alias}`", f"`{name}`"] for alias, name in sorted(ALIASES.items())])


def settings() -> str:
    rows = [
        [f"`{name}`", f"`{key}`", f"`{str(setting.default).lower()}`", setting.meaning]
        for name in sorted(METHODS)
        for key, setting in lookup(name).settings.items()
    ]
    return table(["Method", "Setting", "Default", "Meaning"], rows)


def sources() -> str:
    return "\n".join(f"- **{key}.** {citation}" for key, citation in sorted(SOURCES.items()))
