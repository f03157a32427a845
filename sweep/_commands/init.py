"""``sweep init``."""

from pathlib import Path
from typing import Annotated

import typer

from sweep._errors import StudyError


def init(
    name: Annotated[str | None, typer.Argument(help="A ready-made study; leave it out to list them.")] = None,
) -> None:
    """Copy a ready-made study, with the files that it reads, into this folder."""
    from pricing._for_sweep import suggest
    from sweep._study.study_file.sources import ready_made

    studies = ready_made()
    if name is None:
        for known, path in studies.items():
            print(f"{known:<14}{path.read_text().splitlines()[0].removeprefix('# ')}")
        return
    if name not in studies:
        raise StudyError(f"{name!r} is not a ready-made study; {suggest(name, studies)}")
    files = [studies[name], *sorted(studies[name].parent.glob(f"{name}-*.csv"))]
    for file in files:
        if Path(file.name).exists():
            raise StudyError(f"{file.name} is already here; move it away first")
    for file in files:
        Path(file.name).write_bytes(file.read_bytes())
        print(file.name)
