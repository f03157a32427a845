"""Where a study comes from: a file, a ready-made name, a store, or a mapping."""

import datetime
import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pricing._for_sweep import suggest
from store._for_sweep import StoreReader
from sweep._errors import StudyError
from sweep._tables import read_text
from sweep._tables.files.typed import is_frame, is_series
from sweep._tables.notes import KINDS, note

Source = str | os.PathLike[str] | Mapping[str, Any]


def ready_made() -> dict[str, Path]:
    """The studies that ship with the package, by name."""
    package = Path(__file__).parents[2]
    folder = package / "_configs" if (package / "_configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read(source: Source) -> tuple[dict[str, Any], Path | None, dict[str, bytes]]:
    """A study's content, the file that it came from, if any, and the attachments of a store's study."""
    if isinstance(source, Mapping):
        return _plain(source), None, {}
    path = Path(source).expanduser()
    if StoreReader.is_meant(source):
        store = StoreReader(source)
        for kind in KINDS:
            note(kind, *json.loads(store.attrs.get(kind, "[]")))
        return store.study, None, store.attachments()
    if not path.is_file():
        if str(source) not in ready_made():
            mend = suggest(path.stem, ready_made())
            raise StudyError(f"{source} is neither a study file nor a ready-made study; {mend}")
        path = ready_made()[str(source)]
    try:
        text = read_text(path)
        return _plain(tomllib.loads(text)), path, {}
    except tomllib.TOMLDecodeError as error:
        raise StudyError(f"{path}: {_explain(error, text)}") from None
    except (OSError, ValueError) as error:
        raise StudyError(str(error)) from None


def _explain(error: tomllib.TOMLDecodeError, text: str) -> str:
    """The parser's message, with the line that it is about."""
    number = str(error).partition("(at line ")[2].partition(",")[0]
    if not number.isdigit():
        return f"not valid TOML: {error}"
    line = text.split("\n")[int(number) - 1].strip()
    if "overwrite" in str(error):
        return f"line {number} gives a key a second time: {line}"
    mend = "; write paths with / or in 'single quotes'" if "\\" in line else ""
    return f"not valid TOML: {error}: {line}{mend}"


def _plain(value: Any, labelled: bool = False) -> Any:
    """Lists, Python numbers and text in place of tuples, arrays, paths and dates.

    A DataFrame stays, and so does a Series of numbers where its labels may be the names of assets.
    """
    if isinstance(value, Mapping):
        return {key: _plain(item, labelled or key in ("base", "cases")) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, labelled) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)[:10]
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind == "M" or (kind == "O" and isinstance(next(iter(value), None), datetime.date)):
        return [_plain(item) for item in value]
    if is_frame(value) or (labelled and is_series(value)):
        return value
    return value.tolist() if hasattr(value, "tolist") else value
