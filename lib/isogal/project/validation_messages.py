"""pydantic's findings about a project file, as messages with line, key, cause and remedy."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import getitem
from typing import Any, get_args
from unicodedata import normalize

from pydantic import BaseModel, ValidationError

from isogal.project.keywords import nearest

KeyPath = tuple[str | int, ...]
Finding = Mapping[str, Any]

_MOST_MISTAKES = 8
_TABLE = re.compile(r"\s*(\[\[?)\s*([\w.\- ]+?)\s*\]\]?\s*(#.*)?$")
_KEY = re.compile(r"""\s*["']?([\w\-]+)["']?\s*(?:\.\s*([\w\-]+)\s*)?=""")


def line_of(text: str, place: KeyPath) -> int | None:
    """The line of a key, or else of the nearest table around it."""
    lines: dict[KeyPath, int] = {}
    counts: Counter[KeyPath] = Counter()
    table: KeyPath = ()
    for number, line in enumerate(text.split("\n"), 1):
        if heading := _TABLE.match(line):
            table = ()
            names = [name.strip() for name in heading[2].split(".")]
            for depth, name in enumerate(names, 1):
                table = (*table, name)
                lines.setdefault(table, number)
                counts[table] += heading[1] == "[[" and depth == len(names)
                table = (*table, counts[table] - 1) if counts[table] else table
            lines.setdefault(table, number)
        elif key := _KEY.match(line):
            lines.setdefault((*table, key[1]), number)
            lines.setdefault((*table, *key.groups()), number)
    return next((lines[place[:size]] for size in range(len(place), 0, -1) if place[:size] in lines), None)


def describe_mistakes(error: ValidationError, root: type[BaseModel], keys: Any, origin: str, text: str = "") -> str:
    """One line for each key that is wrong."""
    found: dict[KeyPath, list[Finding]] = defaultdict(list)
    for finding in error.errors():
        found[_place(finding, keys)].append(finding)
    meant = {(*place[:-1], _meant(root, place)) for place in found if found[place][0]["type"] == "extra_forbidden"}
    messages = []
    for place, findings in found.items():
        # The other arms of a union, a list that lost its entries and a mistyped required key only echo a mistake.
        has_deeper = any(other[: len(place)] == place != other for other in found)
        if has_deeper or (place in meant and findings[0]["type"] == "missing"):
            continue
        line = line_of(text, place)
        where = [origin, *([f"line {line}"] if line else []), *([_name(root, place)] if place else [])]
        messages.append(f"{', '.join(where)}: {_cause(root, place, findings)}")
    more = [f"and {len(messages) - _MOST_MISTAKES} more."] if len(messages) > _MOST_MISTAKES else []
    return "\n".join(messages[:_MOST_MISTAKES] + more)


def respell_keywords(error: ValidationError, keys: Any) -> bool:
    """Mend, in place, the keywords that are wrong only in letter case or padding. Returns whether there were any."""
    mended = False
    for finding in error.errors():
        if finding["type"] == "literal_error" and isinstance(finding["input"], str):
            known = {word.casefold(): word for word in re.findall(r"'([^']*)'", finding["ctx"]["expected"])}
            *path, key = _place(finding, keys)
            table = reduce(getitem, path, keys)
            word = known.get(normalize("NFKC", finding["input"]).strip(" .").casefold())
            if word is not None and isinstance(table, dict | list) and table[key] == finding["input"]:  # type: ignore[index]
                table[key], mended = word, True  # type: ignore[index]
    return mended


def _place(finding: Finding, keys: Any) -> KeyPath:
    """pydantic's location without the names that it gives to the arms of a union."""
    place: list[str | int] = []
    for step in finding["loc"]:
        in_list = isinstance(keys, list | tuple) and isinstance(step, int) and step < len(keys)
        if in_list or (isinstance(keys, dict) and step in keys):
            keys = keys[step]
            place.append(step)
    is_absent_key = finding["type"] == "missing" and isinstance(finding["loc"][-1], str)
    return (*place, finding["loc"][-1]) if is_absent_key else tuple(place)


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _keys_at(root: type[BaseModel], place: KeyPath) -> list[str]:
    sections = [root]
    for step in (step for step in place if isinstance(step, str)):
        fields = [section.model_fields[step] for section in sections if step in section.model_fields]
        sections = [inner for field in fields for inner in _sections(field.annotation)]
    return [key for section in sections for key in section.model_fields]


def _meant(root: type[BaseModel], place: KeyPath) -> str | None:
    return nearest(str(place[-1]), _keys_at(root, place[:-1]))


def _heading(root: type[BaseModel], key: str) -> str:
    is_list = Ellipsis in get_args(root.model_fields[key].annotation)
    return f"[[{key}]]" if is_list else f"[{key}]"


def _name(root: type[BaseModel], place: KeyPath) -> str:
    table, *rest = place
    if not _keys_at(root, (table,)):
        return ".".join(step for step in place if isinstance(step, str))
    heading = _heading(root, str(table)) + (f" {rest[0] + 1}" if rest and isinstance(rest[0], int) else "")
    key = ".".join(step for step in rest if isinstance(step, str))
    return f"{key} in {heading}" if key else heading


def _unknown_key(root: type[BaseModel], place: KeyPath) -> str:
    key = str(place[-1])
    meant = _meant(root, place)
    homes = [_heading(root, table) for table in root.model_fields if key in _keys_at(root, (table,))]
    if key in root.model_fields:
        homes.insert(0, "the top of the file, above the first [table]")
    advice = [f"Did you mean {meant!r}?"] if meant else []
    if homes:
        advice.append(f"{key!r} belongs in {' or '.join(homes)}.")
    return "unknown key. " + (" ".join(advice) or f"The keys here are: {', '.join(_keys_at(root, place[:-1]))}.")


def _cause(root: type[BaseModel], place: KeyPath, findings: list[Finding]) -> str:
    kinds = {finding["type"] for finding in findings}
    value = findings[0]["input"]
    if "extra_forbidden" in kinds:
        return _unknown_key(root, place)
    if "value_error" in kinds:
        return next(str(finding["ctx"]["error"]) for finding in findings if finding["type"] == "value_error")
    if "missing" in kinds:
        return "has too few values. Add the rest." if isinstance(value, list) else "required, but missing. Add it."
    if len(place) == 1 and _keys_at(root, place) and kinds <= {"tuple_type", "model_type"}:
        return f"must be a table. Start it with a line {_heading(root, str(place[0]))}."
    # A value of the right type but out of range says more than the types that it is not.
    telling = [finding for finding in findings if not finding["type"].endswith("_type")] or findings
    wanted = dict.fromkeys(_plainly(finding["msg"]) for finding in telling)
    return f"{repr(value)[:80]} will not do. It should {' or '.join(wanted)}."


def _plainly(message: str) -> str:
    message = re.sub(r"^\w+ should |,? unable to parse.*| after validation.*| or instance of \w+", "", message)
    words = {"a valid tuple": "a list", "a valid dictionary": "a table", "a valid string": "text in quotes"}
    return re.sub("|".join(words), lambda found: words[found[0]], message)
