"""`isogal validate`."""

from typing import Annotated, Any

import typer

_TESTS = {"leave_one_out": "Leave-one-out", "blocked": "Blocks held out", "independent": "Independent stations"}


def command(
    project: Annotated[str, typer.Argument(help="The project file.")],
    against: Annotated[list[str] | None, typer.Option(help="A source to hold out as independent stations.")] = None,
) -> None:
    """Show how well stations are predicted that the grid has not seen, and the offsets between sources. No Java."""
    from isogal.compilation import assess
    from isogal.project import load_project
    from isogal.reduction.local import reduce_project

    loaded = load_project(project)
    if against:
        quality = loaded.quality.model_copy(update={"validation_sources": tuple(against)})
        loaded = loaded.model_copy(update={"quality": quality})
    summary = assess(loaded, reduce_project(loaded)[0]).summary

    counts = summary["counts"]
    flags = "".join(f", {count:,} {word}" for word, count in counts["flags"].items())
    print(f"{counts['stations']:,} stations, {counts['used']:,} used{flags}\n")
    print(f"{'Predicted less observed, mGal':32}{'Count':>10}{'Mean':>8}{'RMS':>8}{'Largest':>9}{'In 2 sigma':>12}")
    for key, label in _TESTS.items():
        _print_row(label, summary["validation"][key])
    for name, source in summary["sources"].items():
        _print_row(f"Leave-one-out, {name}", source["cv"])
    print(f"\nBlocks are {summary['validation']['blocked']['block_size'] / 1000:.3g} km on a side.")
    for entry in summary["offsets"]:
        if entry["sigma"]:
            figure = f"{entry['offset']:+.2f} ± {entry['sigma']:.2f} mGal"
            print(f"{entry['source']} less {entry['reference']}: {figure}{' (Potsdam?)' * entry['potsdam']}")
    if crossings := summary["crossings"]:
        before, after = crossings["before"], crossings["after"]
        print(f"{before['count']:,} track crossings: {before['rms']:.2f} mGal RMS, {after['rms']:.2f} once levelled")


def _print_row(label: str, row: dict[str, Any]) -> None:
    if row["count"]:
        figures = f"{row['mean']:8.2f}{row['rms']:8.2f}{row['largest']:9.2f}{row['within_two_sigma']:12.1%}"
        print(f"{label:32}{row['count']:10,}{figures}")
