"""Every key of a study file, and the ready-made studies."""

import json
from typing import Any

from docs.generate.markdown import code, entries, sections, table
from pricing._models.registry import MODELS
from sweep._study.parameters.declared import PARAMETERS, TABLE_KEYS, rivals
from sweep._study.study_file import schema, sources
from sweep._study.study_file.search import Goal

TABLES = {
    "At the top of the file": schema.StudyFile,
    "`[reference]`": schema.ReferenceTable,
    "`[book]`": schema.BookTable,
    "`[search]`": Goal,
    "`[timing]`": schema.Timing,
    "A range in `[grid]`": schema.Range,
    "A range in `[sample]` or `[search]`": schema.Side,
    "`history`, as a table": schema.History,
}


def study_keys() -> str:
    blocks = []
    for title, declared in TABLES.items():
        rows = [
            [code(key), "required" if field.is_required() else _default(field.default), field.description]
            for key, field in declared.model_fields.items()
            if field.description
        ]
        blocks += [f"## {title}", table(["key", "default", "meaning"], rows)]
    own = [key for key, parameter in PARAMETERS.items() if parameter.meaning]
    blocks += ["## Parameters", "These stand in `[base]`, `[[cases]]`, `[grid]`, `[sample]` or `[search]`."]
    blocks += ["### Contract and scenario", _parameters({key: PARAMETERS[key].meaning for key in own})]
    blocks += [
        "### Tables and names",
        table(["key", "meaning"], ([code(k), text] for k, text in TABLE_KEYS.items())),
    ]
    listed = {(key, None) for key in own}
    for name, model in MODELS.items():
        described = {
            names: text
            for names, text in entries(sections(model)["Parameters"]).items()
            if (names, text) not in listed and any(key in PARAMETERS for key in names.split(", "))
        }
        if name == "gbm":
            listed |= set(described.items())
        if described:
            blocks += [
                "### Market" if name == "gbm" else f'### With `model = "{name}"`',
                _parameters(described),
            ]
    return "\n\n".join(blocks)


def _parameters(described: dict[str, str]) -> str:
    rows = []
    for names, meaning in described.items():
        keys = [key for key in names.split(", ") if key in PARAMETERS]
        defaults = [_default(PARAMETERS[key].default) or "none" for key in keys]
        if choices := PARAMETERS[keys[0]].choices:
            meaning += f" One of {code(*choices)}."
        if len(keys) == 1 and (others := [key for key in rivals(keys[0]) if f"`{key}`" not in meaning]):
            meaning += f" Not with {code(*others)}."
        rows.append([code(*keys), "" if set(defaults) == {"none"} else ", ".join(defaults), meaning])
    return table(["key", "default", "meaning"], rows)


def _default(value: Any) -> str:
    if value in (None, [], {}):
        return ""
    return code(f"{value:g}" if isinstance(value, float) else json.dumps(value))


def ready_made() -> str:
    rows = ([code(name), path.read_text().splitlines()[0][2:]] for name, path in sources.ready_made().items())
    return table(["name", "what it covers"], rows)
