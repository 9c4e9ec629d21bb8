"""`isogal validate`."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from isogal.base.statistics import Statistics


def command(
    project: Annotated[str, typer.Argument(help="The project file.")],
    against: Annotated[list[str] | None, typer.Option(help="A source to hold out as independent stations.")] = None,
) -> None:
    """Show how well stations are predicted that the grid has not seen, and the offsets between sources. No Java."""
    from isogal.tools.validate import validate

    summary = validate(project, against or [])
    counts = summary["counts"]
    flags = "".join(f", {count:,} {word}" for word, count in counts["flags"].items())
    print(f"{counts['stations']:,} stations, {counts['used']:,} used{flags}\n")
    print(f"{'Predicted less observed, mGal':32}{'Count':>10}{'Mean':>8}{'RMS':>8}{'Largest':>9}{'In 2 sigma':>12}")
    _print_row("Leave-one-out", summary["validation"]["leave_one_out"])
    _print_row("Blocks held out", summary["validation"]["blocked"])
    _print_row("Independent stations", summary["validation"]["independent"])
    for name, source in summary["sources"].items():
        _print_row(f"Leave-one-out, {name}", source["cv"])
    print(f"\nBlocks are {summary['validation']['blocked']['block_size'] / 1000:.3g} km on a side.")
    for entry in summary["offsets"]:
        if entry["sigma"]:
            figure = f"{entry['offset']:+.2f} ± {entry['sigma']:.2f} mGal"
            hint = " (Potsdam?)" if entry["potsdam"] else ""
            print(f"{entry['source']} less {entry['reference']}: {figure}{hint}")
    if crossings := summary["crossings"]:
        before, after = crossings["before"], crossings["after"]
        print(f"{before['count']:,} track crossings: {before['rms']:.2f} mGal RMS, {after['rms']:.2f} once levelled")


def _print_row(label: str, row: "Statistics") -> None:
    if row["count"]:
        figures = f"{row['mean']:8.2f}{row['rms']:8.2f}{row['largest']:9.2f}{row['within_two_sigma']:12.1%}"
        print(f"{label:32}{row['count']:10,}{figures}")
