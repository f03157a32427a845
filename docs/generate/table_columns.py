"""The columns of each kind of table, from its schema."""

from docs.generate.markdown import code, table
from sweep._tables.kinds.schemas import SCHEMAS
from sweep._tables.schema import Column


def table_columns() -> str:
    parts = []
    for key, schema in SCHEMAS.items():
        rows = map(_row, schema.columns)
        parts += [f"### {schema.name.capitalize()}", f"Named by `{key}`."]
        parts.append(table(("column", "cells", "meaning", "other headings"), rows))
    return "\n\n".join(parts)


def _row(column: Column) -> tuple[str, ...]:
    name = code(column.name) + (" (of a leg)" if column.scope == "leg" else "")
    headings = ", ".join(title for title in column.headings if title != column.name)
    if stand_ins := [title for title in column.stand_ins if title != column.name]:
        headings += f"{'; ' if headings else ''}if nothing else gives it: {', '.join(stand_ins)}"
    return name, column.type.unit, column.meaning, headings
