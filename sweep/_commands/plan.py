"""``sweep plan``."""

from sweep._commands.run import StudyArgument


def plan(study: StudyArgument) -> None:
    """Show a study's size, its invalid points, and the time, memory and disk that it will take."""
    from sweep._probe import forecast
    from sweep._progress import duration

    found = forecast(study)
    blocks = found.plan.blocks
    axes = " x ".join(f"{dim} {length:,}" for dim, length in zip(blocks.dims, blocks.shape, strict=True))
    scenarios, methods = found.plan.study.n_scenarios, len(found.plan.layout.pricers)
    about = "" if found.invalid_exact else "about "
    lines = {
        "study": found.plan.study.resolved["name"],
        "scenarios": f"{scenarios:,}" + (f" ({axes})" if axes else ""),
        "cells": f"{scenarios * methods:,} ({methods} method{'s' * (methods > 1)})",
        "invalid": f"{about}{found.invalid.total():,} scenarios",
        **{
            f"  {count:,}".ljust(10) + " " * row: why
            for row, (why, count) in enumerate(found.invalid.most_common(5))
        },
        "tasks": f"{found.tasks:,}, for {len(blocks):,} blocks",
        "time": f"about {found.seconds / 3600:.2g} core-hours ({duration(found.seconds)} on one core)",
        "memory": f"about {_size(found.memory)} a worker",
        "disk": f"at most {_size(found.disk)}",
    }
    for name, text in lines.items():
        print(f"{name.rstrip():<11} {text}")


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 0.1):.1f} MB"
