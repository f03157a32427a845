import pytest


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Write a file in the folder that studies are read from."""
    monkeypatch.chdir(tmp_path)

    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return name

    return write
