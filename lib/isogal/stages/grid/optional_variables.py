"""The optional variables of a grid."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import xarray as xr
from scipy.spatial import KDTree

from isogal.base.arrays import Array, equals, floats, nan_where_nan
from isogal.base.progress import progress
from isogal.columns import OPTIONAL
from isogal.physics.anomalies import isostatic_residual
from isogal.physics.ellipsoid import cartesian
from isogal.project import Project
from isogal.project.optional_methods import RemoveRestore
from isogal.stages.assess.usage import in_use
from isogal.stages.correct.remove_restore import removed_signal
from isogal.stages.grid.derived_maps import FilterGrid, Maps, filtered_maps, moho_effect
from isogal.stages.grid.exchange.node_files import neighbour_nodes
from isogal.stages.grid.harmonic_maps import harmonic_maps
from isogal.stages.grid.remove_restore import reduced_anomaly

DATA_KINDS = ("land", "marine", "airborne", "model", "neighbour")
_MEANINGS = {column.name: column.meaning for column in OPTIONAL}
_FROM_NODES = (
    "model_bouguer_anomaly",
    "rtm_effect",
    "isostatic_effect",
    "distant_relief_effect",
    "distant_compensation",
    "true_atmospheric_correction",
)
_ATTRIBUTES: dict[str, dict[str, object]] = {
    **{name: {"units": "mGal/km"} for name in ("horizontal_gradient", "vertical_derivative", "total_gradient")},
    "tilt": {"units": "degree"},
    "data_kind": {
        "units": "1",
        "flag_values": np.arange(1.0, len(DATA_KINDS) + 1),
        "flag_meanings": " ".join(DATA_KINDS),
    },
}


def add_optional_variables(
    project: Project, stations: pa.Table, grid: xr.Dataset, interpolate: Callable[[Array], Array], nodes: pa.Table
) -> xr.Dataset:
    like = grid["complete_bouguer_anomaly"]
    bouguer = like.to_numpy()

    def at_nodes(name: str) -> Array:
        return floats(nodes, name).reshape(like.shape)

    longitude, latitude = at_nodes("longitude"), at_nodes("latitude")
    # A column that the project did not ask for is null throughout.
    maps: Maps = {
        name: (at_nodes(name), _MEANINGS[name]) for name in _FROM_NODES if nodes[name].null_count < len(nodes)
    }
    if project.global_model:
        kind, model_error = _data_behind(project, stations, cartesian(longitude, latitude))
        maps["data_kind"] = (
            nan_where_nan(kind, bouguer),
            "Kind of the nearest data: " + ", ".join(f"{code} {name}" for code, name in enumerate(DATA_KINDS, 1)),
        )
        grid = grid.assign(uncertainty=grid["uncertainty"].copy(data=np.hypot(grid["uncertainty"].data, model_error)))
    if project.remove_restore:
        maps |= _restored(project.remove_restore, stations, nodes, bouguer, interpolate)
    if project.isostasy:
        beyond = project.distant and project.distant.compensation
        distant = at_nodes("distant_relief_effect") + at_nodes("distant_compensation") if beyond else 0
        residual = isostatic_residual(bouguer, at_nodes("isostatic_effect"), distant)
        maps["isostatic_residual"] = residual, "Airy isostatic residual"
    if project.moho:
        with progress("The Moho's effect"):
            effect = moho_effect(project.moho, project.frame, longitude, latitude, at_nodes("physical_height"))
        maps["moho_effect"] = (
            effect,
            f"Attraction of the Moho's relief about {project.moho.reference_depth / 1000:g} km",
        )
        maps["stripped_bouguer_anomaly"] = bouguer - effect, "Complete Bouguer anomaly less the Moho's effect"
    if project.derived:
        field = maps[project.derived.field][0] if project.derived.field in maps else bouguer
        with progress("Derived maps"):
            filter_grid = FilterGrid(longitude, latitude, grid["longitude"].ndim == 1)
            maps |= filtered_maps(project.derived, filter_grid, field)
            if project.derived.needs_harmonic_model:
                maps |= harmonic_maps(project, stations, nodes, filter_grid, field, bouguer, interpolate)
    return grid.assign(
        {
            name: (like.dims, values, like.attrs | {"long_name": meaning, "units": "mGal"} | _ATTRIBUTES.get(name, {}))
            for name, (values, meaning) in maps.items()
        }
    )


def _data_behind(project: Project, stations: pa.Table, nodes: Array) -> tuple[Array, Array]:
    """The code of the kind of data nearest to each node, and the error that the node takes from the model.

    The model's points share their error, so interpolating many of them does not reduce it.
    """
    used = in_use(stations)
    places = np.array([floats(stations, "longitude"), floats(stations, "latitude")])
    rows = {kind: equals(stations, "kind", kind) for kind in DATA_KINDS[:-1]}
    rows["marine"] |= equals(stations, "kind", "seafloor")
    groups = [places[:, used & of_kind] for of_kind in rows.values()]
    distances = np.full((len(DATA_KINDS), *nodes.shape[:-1]), np.inf)
    for distance, group in zip(distances, (*groups, neighbour_nodes(project)[:2]), strict=True):
        if group.size:
            distance[:] = KDTree(cartesian(*group), balanced_tree=False, compact_nodes=False).query(nodes)[0]
    model = DATA_KINDS.index("model")
    to_data = np.delete(distances, model, axis=0).min(axis=0)
    sigma = floats(stations, "sigma")[equals(stations, "kind", "model")].max(initial=0)
    return distances.argmin(axis=0) + 1.0, sigma * to_data / (to_data + distances[model])


def _restored(
    settings: RemoveRestore, stations: pa.Table, nodes: pa.Table, bouguer: Array, interpolate: Callable[[Array], Array]
) -> Maps:
    reduced = interpolate(reduced_anomaly(stations, settings, settings.reduction))
    surface = reduced + removed_signal(nodes, settings, settings.reduction).reshape(bouguer.shape)
    name = {"bouguer": "Bouguer", "rtm": "residual terrain"}[settings.reduction]
    return {
        "reduced_anomaly": (reduced, f"The {name} anomaly that remove-restore interpolates"),
        "surface_free_air_anomaly": (surface, f"Surface gravity less normal gravity, restored from the {name} anomaly"),
    }
