"""`sweep export`."""

from typing import Annotated

import typer

from sweep._commands._query_options import Store, Where


def export(
    path: Store,
    out: Annotated[
        str, typer.Option("--out", "-o", metavar="FILE", help="A .csv, .parquet or .nc file to write.")
    ],
    where: Where = None,
) -> None:
    """Write a store as CSV, Parquet or NetCDF."""
    import store
    from store._for_sweep import input_notes
    from sweep._study.stored.reopen import open as open_store

    dataset = open_store(path)
    store.export(dataset, out, where=where)
    done = f"Wrote {out}."
    if dataset.attrs["partial"]:
        done += " The store is partial: unfinished cells have the status pending."
    typer.echo("\n".join([*input_notes(dataset.attrs), done]), err=True)
