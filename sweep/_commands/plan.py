"""``sweep plan``."""

from typing import Annotated, Any

import typer

from sweep._commands.run import StudyArgument

WORTH_SAVING = 300.0
"""Seconds. A smaller budget of paths is suggested if it saves these, and half of the time."""

PLOTS = 3  # of smiles


def plan(
    study: StudyArgument,
    patience: Annotated[
        float | None,
        typer.Option(
            "--seconds",
            min=1,
            max=86400,
            help="How long to time markets for, at most (11; 44 for a long run).",
        ),
    ] = None,
) -> None:
    """Show a study's size, its invalid points, its smiles, and the time, memory and disk it will take."""
    from sweep._engine.planning.forecast import forecast
    from sweep._engine.planning.probe import FEWER_PATHS
    from sweep._engine.progress import duration
    from sweep._words import counted

    found = forecast(study, patience)
    blocks, probed = found.plan.blocks, found.findings
    axes = " x ".join(f"{dim} {length:,}" for dim, length in zip(blocks.dims, blocks.shape, strict=True))
    scenarios, methods = found.plan.study.n_scenarios, len(found.plan.layout.pricers)
    lines = [
        ("study", found.plan.study.resolved["name"]),
        ("scenarios", f"{scenarios:,}" + (f" ({axes})" if axes else "")),
        ("cells", f"{scenarios * methods:,} ({counted(methods, 'methods')})"),
    ]
    if probed.invalid is None:
        lines.append(("invalid", "not counted, for lack of time"))
    else:
        invalid = counted(probed.invalid.total(), "scenarios")
        lines.append(("invalid", invalid if probed.invalid_exact else f"about {invalid}"))
        lines += [("", f"{count:,}: {why}") for why, count in probed.invalid.most_common(5)]
    lines += [("fails", f"{label}: {why}") for label, why in probed.failures.items()]
    seconds = found.seconds + found.search_seconds
    lines.append(("time", f"about {_hours(seconds)} ({duration(seconds)} on one core)"))
    if found.search_seconds > found.seconds:
        lines.append(("", f"a rough guess: most of it is the search of {found.evaluations:,} scenarios"))
    elif found.measured < 0.5:
        lines.append(
            ("", "a rough guess: the markets were too slow to time, or the methods are not compiled yet")
        )
    elif found.uncertainty > max(seconds / 5, WORTH_SAVING):
        lines.append(("", f"give or take {_hours(found.uncertainty)}: --seconds 120 times more markets"))
    if (fewer := found.with_fewer_paths + found.search_seconds) < min(seconds / 2, seconds - WORTH_SAVING):
        lines += [
            ("", f"about {_hours(fewer)} with max_paths = {FEWER_PATHS} under [reference]"),
            ("", "the hardest references are then imprecise, and can be refined later where that matters"),
        ]
    lines.append(("memory", f"about {_size(found.memory)} a worker"))
    lines.append(("disk", f"about {_size(found.disk)}, in at most {found.plan.files:,} files"))
    for name, text in lines:
        print(f"{name:<11} {text}")
    if fits := found.plan.study.notes.get("smiles"):
        _show_smiles(fits)


def _show_smiles(fits: list[dict[str, Any]]) -> None:
    from sweep._present.tables.output import say
    from sweep._present.tables.smiles import fit_table, plot, worst_first

    print()
    say([fit_table(fits)])
    for fit in worst_first(fits, PLOTS):
        print(f"\n{plot(fit)}")
    if len(fits) > PLOTS:
        print(f"\nThese are the {PLOTS} fits with the largest residuals. A report shows the others too.")


def _hours(seconds: float) -> str:
    return f"{seconds / 3600:,.{3 if seconds < 3600 else 1}f} core-hours"


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6 + 0.5:.0f} MB"
