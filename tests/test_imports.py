"""Tests and benchmarks share only the testbed. import-linter cannot see into folders that are no packages."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize(
    ("folder", "barred"), [("tests", "benchmarks"), ("benchmarks", "tests"), ("testbed", "tests|benchmarks")]
)
def test_tests_and_benchmarks_do_not_import_each_other(folder, barred):
    files, statement = (
        list((ROOT / folder).rglob("*.py")),
        re.compile(rf"^ *(from|import) ({barred})\b", re.M),
    )
    assert files
    assert [file for file in files if statement.search(file.read_text())] == []
