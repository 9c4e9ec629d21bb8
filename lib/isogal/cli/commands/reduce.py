"""`isogal reduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from isogal.base.errors import InputError

if TYPE_CHECKING:
    from isogal.project import Project

Files = list[str] | None


def command(
    project: Annotated[
        str, typer.Argument(metavar="PROJECT", help="The project file; or, with --dem, a station file.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write: .csv or .parquet.")],
    dem: Annotated[Files, typer.Option(metavar="FILE", help="A DEM or a quoted glob. Repeat it, finest first.")] = None,
    bathymetry: Annotated[Files, typer.Option(metavar="FILE", help="With --dem: the sea floor.")] = None,
    geoid: Annotated[Files, typer.Option(metavar="FILE", help="With --dem: a geoid, for ellipsoidal heights.")] = None,
    crs: Annotated[str | None, typer.Option(help="With --dem: the stations' coordinate system.")] = None,
    column: Annotated[
        Files, typer.Option(metavar="FIELD=HEADER", help="With --dem: a field's header, or its position from 1.")
    ] = None,
    gravity_datum: Annotated[str | None, typer.Option(help="With --dem: IGSN71 (the default) or Potsdam.")] = None,
    heights: Annotated[str | None, typer.Option(help="With --dem: physical (the default) or ellipsoidal.")] = None,
    density: Annotated[float | None, typer.Option(help="With --dem: in kg/m³. Default: 2670.")] = None,
    radius: Annotated[float | None, typer.Option(help="With --dem: in metres. Default: 166735.")] = None,
) -> None:
    """Turn stations into anomalies in one process, with no Java. Rejected rows go to FILE.rejected.csv."""
    from isogal.products.station_file import check_ending, refuse_to_overwrite_input, write_stations
    from isogal.project import load_project
    from isogal.reduction.api import warn_of_rejected, without_unused_columns
    from isogal.reduction.local import reduce_project

    check_ending(out)
    source = _given(crs=crs, columns=column and dict(map(_column, column)), gravity_datum=gravity_datum)
    reduction = _given(heights=heights, density=density, radius=radius)
    if dem and not project.lower().endswith(".toml"):
        loaded = _project_of_flags(project, source, reduction, dem, bathymetry or [], geoid or [])
    elif dem or source or reduction or bathymetry or geoid:
        raise InputError(f"{project}: flags other than --out need a station file and --dem. A project file takes keys.")
    elif project.lower().endswith((".csv", ".xlsx", ".parquet")):
        raise InputError(f"{project}: this is no project file. To reduce a station file, add --dem.")
    else:
        loaded = load_project(project)
    refuse_to_overwrite_input(loaded, out)

    stations, rejected = reduce_project(loaded)
    write_stations(_zones_as_columns(without_unused_columns(stations), loaded), out)
    rejected_file = out.with_suffix(".rejected.csv")
    warn_of_rejected(rejected)
    if len(rejected):
        write_stations(rejected, rejected_file)
    else:
        rejected_file.unlink(missing_ok=True)
    print(f"{len(stations) + len(rejected):,} rows read: {len(stations):,} stations in {out}, ", end="")
    print(f"{len(rejected):,} rejected in {rejected_file}" if len(rejected) else "none rejected")


def _given(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _column(text: str) -> tuple[str, str | int]:
    field, equals, header = text.partition("=")
    if not (equals and header):
        raise InputError(f"--column {text}: write it as FIELD=HEADER, such as gravity=OG or latitude=1.")
    return field, int(header) if header.isdecimal() else header


def _project_of_flags(
    path: str, source: dict[str, Any], reduction: dict[str, Any], dem: list[str], sea: list[str], geoid: list[str]
) -> "Project":
    from isogal.project.loading import validate_project
    from isogal.reduction.proposal import propose_source

    keys = {
        "name": Path(path).name,
        "geoid": geoid,
        "reduction": {"heights": "physical"} | reduction,
        "dem": [{"path": pattern} for pattern in dem],
        "bathymetry": [{"path": pattern} for pattern in sea],
        "source": [propose_source(path, **source)],
    }
    return validate_project(keys, str(Path.cwd()), "the command line")


def _zones_as_columns(stations: Any, project: "Project") -> Any:
    from itertools import pairwise

    import pyarrow.compute as pc

    name = "terrain_correction_by_zone"
    if name not in stations.column_names:
        return stations
    for index, (inner, outer) in enumerate(pairwise((0, *project.reduction.zones, project.reduction.radius))):
        zone = pc.list_element(stations[name], index)
        stations = stations.append_column(f"terrain_correction_{inner:.10g}_{outer:.10g}", zone)
    return stations.drop_columns(name)
