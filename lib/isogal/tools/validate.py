"""`isogal validate`: the assessment of a project, in one process."""

from isogal.project import load_project
from isogal.stages.assess.assessment import assess
from isogal.stages.assess.summary import Summary
from isogal.stages.correct.local import reduce_project


def validate(location: str, against: list[str]) -> Summary:
    """`against` names the sources to hold out, in place of the project's `validation_sources`."""
    project = load_project(location)
    if against:
        quality = project.quality.model_copy(update={"validation_sources": tuple(against)})
        project = project.model_copy(update={"quality": quality})
    return assess(project, reduce_project(project)[0]).summary
