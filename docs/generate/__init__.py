"""The parts of the manual that come from the code. ``python -m docs.generate`` writes them anew.

A page asks for one with the line ``<!-- generated: NAME -->``, and a later line ``<!-- end -->``.
"""

import re
from pathlib import Path

from docs.generate import commands, methods, python_api, study_keys, table_columns

DOCS = Path(__file__).parent.parent
PARTS = {
    "python api": python_api.python_api,
    "commands": commands.commands,
    "study keys": study_keys.study_keys,
    "ready-made studies": study_keys.ready_made,
    "table columns": table_columns.table_columns,
    "methods": methods.overview,
    "method settings": methods.settings,
    "method aliases": methods.aliases,
    "sources": methods.sources,
}
PART = re.compile(r"^<!-- generated: ([^\n]+) -->\n.*?^<!-- end -->", re.MULTILINE | re.DOTALL)


def current(page: str) -> str:
    """The page with each generated part made anew."""
    return PART.sub(
        lambda found: f"<!-- generated: {found[1]} -->\n\n{PARTS[found[1]]()}\n\n<!-- end -->", page
    )
