"""The gravity datum and formula that a header states for each survey, weighed against the source's own keys.

A key overrules headers that agree with each other, since they may be wrong. Where they differ, one key cannot
describe all surveys, and it serves those of which the headers say nothing else.
"""

from collections.abc import Sequence

from isogal.project.datums import DATUM_OFFSETS
from isogal.project.source import Source
from isogal.stages.ingest.reader import Survey

# Of 114 MGD77 surveys in one download with the 1930 formula and a stated datum, 110 were on Potsdam.
_POTSDAM_ERA_FORMULAS = ("Helmert1901", "Heiskanen1924", "IGF1930")
_UNDOABLE_FORMULAS = ("IGF1930", "GRS67", "GRS80")
_NAMED_SURVEYS = 3


def _listed(surveys: Sequence[Survey]) -> str:
    names = ", ".join(survey.name for survey in surveys[:_NAMED_SURVEYS])
    more = f" and {len(surveys) - _NAMED_SURVEYS} more" if len(surveys) > _NAMED_SURVEYS else ""
    return f"survey{'s' if len(surveys) > 1 else ''} {names}{more}"


def followed_datums(surveys: Sequence[Survey], source: Source) -> tuple[tuple[str, ...], list[str]]:
    """The stated datums that are applied in place of `gravity_datum`, and notes."""
    stated = {datum: [survey for survey in surveys if survey.datum == datum] for datum in DATUM_OFFSETS}
    stated = {datum: group for datum, group in stated.items() if group}
    if not source.declares("gravity_datum"):
        return tuple(stated), [
            f"the header puts {_listed(group)} on the {datum} datum, so {DATUM_OFFSETS[datum]:+g} mGal is applied"
            for datum, group in stated.items()
            if DATUM_OFFSETS[datum]
        ]
    # A table of offset and scale is the user's own figure for an old datum.
    key = source.gravity_datum if isinstance(source.gravity_datum, str) else "Potsdam"
    others = {datum: group for datum, group in stated.items() if DATUM_OFFSETS[datum] != DATUM_OFFSETS[key]}
    outcome = "the header is followed there" if len(stated) > 1 else "`gravity_datum` is followed"
    notes = [
        f"the header puts {_listed(group)} on the {datum} datum, against `gravity_datum`; {outcome}"
        for datum, group in others.items()
    ]
    return tuple(others) if len(stated) > 1 else (), notes


def followed_formulas(surveys: Sequence[Survey], source: Source) -> tuple[tuple[str, ...], list[str]]:
    """The stated formulas with which anomalies are undone in place of `recipe`, and notes."""
    stated = sorted({survey.formula for survey in surveys if survey.formula})
    others = [name for name in stated if source.recipe is None or name != source.recipe.normal_gravity]
    followed = [name for name in others if name in _UNDOABLE_FORMULAS and (source.recipe is None or len(stated) > 1)]
    notes = [
        f"the header gives the formula {name} for {_listed([one for one in surveys if one.formula == name])}, "
        f"against `recipe`; {'the header is followed there' if name in followed else '`recipe` is followed'}"
        for name in others
        if source.recipe
    ]
    return tuple(followed), notes


def datum_warnings(surveys: Sequence[Survey], source: Source) -> list[str]:
    """Signs that gravity for which nobody has given a datum is not on IGSN71."""
    if source.declares("gravity_datum"):
        return []
    remedy = 'Set gravity_datum = "Potsdam", or "IGSN71" if that is right'
    usually = "which was mostly used on the Potsdam datum, 14 mGal above IGSN71"
    undated = [survey for survey in surveys if not survey.datum]
    warnings = []
    if source.recipe and source.recipe.normal_gravity in _POTSDAM_ERA_FORMULAS and (undated or not surveys):
        warnings.append(f"its `recipe` has the formula {source.recipe.normal_gravity}, {usually}. {remedy}")
    elif old := [survey for survey in undated if survey.formula in _POTSDAM_ERA_FORMULAS]:
        warnings.append(
            f"the header gives {_listed(old)} no datum, and the formula {old[0].formula}, {usually}. {remedy}"
        )
    if local := [survey for survey in undated if survey.other_datum]:
        warnings.append(
            f"the header puts {_listed(local)} on another gravity datum ({local[0].other_datum}), "
            "which is taken as IGSN71. Give its offset as `gravity_datum`"
        )
    return warnings
