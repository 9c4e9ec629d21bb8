"""The files that only the grid stage reads, tried before any work."""

from isogal.project import Project
from isogal.stages.grid.control_points import read_control
from isogal.stages.grid.exchange.node_files import neighbour_nodes


def check_grid_inputs(project: Project) -> None:
    neighbour_nodes(project)
    if project.quasigeoid and project.quasigeoid.control:
        read_control(project.quasigeoid.control, project.frame)
