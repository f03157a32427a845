"""``sweep plan``."""

from sweep._commands.run import StudyArgument


def plan(study: StudyArgument) -> None:
    """Show a study's size, its invalid points, and the time, memory and disk that it will take."""
    from sweep._engine.planning.forecast import forecast
    from sweep._engine.progress import duration
    from sweep._words import counted

    found = forecast(study)
    blocks = found.plan.blocks
    axes = " x ".join(f"{dim} {length:,}" for dim, length in zip(blocks.dims, blocks.shape, strict=True))
    scenarios, methods = found.plan.study.n_scenarios, len(found.plan.layout.pricers)
    lines = [
        ("study", found.plan.study.resolved["name"]),
        ("scenarios", f"{scenarios:,}" + (f" ({axes})" if axes else "")),
        ("cells", f"{scenarios * methods:,} ({counted(methods, 'methods')})"),
    ]
    if found.invalid is None:
        lines.append(("invalid", "not counted, for lack of time"))
    else:
        lines.append(
            ("invalid", "about " * (not found.invalid_exact) + counted(found.invalid.total(), "scenarios"))
        )
        lines += [("", f"{count:,}: {why}") for why, count in found.invalid.most_common(5)]
    lines += [("fails", f"{label}: {why}") for label, why in found.failures.items()]
    seconds = found.seconds + found.search_seconds
    hours = f"{seconds / 3600:,.{3 if seconds < 3600 else 1}f}"
    lines.append(("time", f"about {hours} core-hours ({duration(seconds)} on one core)"))
    if found.search_seconds > found.seconds:
        lines.append(("", f"a rough guess: most of it is the search of {found.evaluations:,} scenarios"))
    elif found.measured < 0.5:
        lines.append(
            ("", "a rough guess: the markets were too slow to time, or the methods are not compiled yet")
        )
    lines.append(("memory", f"about {_size(found.memory)} a worker"))
    lines.append(("disk", f"about {_size(found.disk)}, in at most {found.plan.files:,} files"))
    for name, text in lines:
        print(f"{name:<11} {text}")


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6 + 0.5:.0f} MB"
