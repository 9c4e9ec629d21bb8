"""Prints the public surface of whichever isogal is imported, as a JSON list. It runs on every release."""

import dataclasses
import inspect
import json
from typing import Literal, get_args, get_origin

import typer.main
from pydantic import BaseModel

import isogal
from isogal.cli.main import build_app
from isogal.columns import FLAGS, REJECTED, STATIONS
from isogal.columns.observation import FIELDS
from isogal.project import Project


def functions():
    for name in (name for name in dir(isogal) if not name.startswith("_")):
        yield f"name {name}"
        if name.islower():
            signature = inspect.signature(getattr(isogal, name))
            for position, (argument, parameter) in enumerate(signature.parameters.items()):
                yield f"argument {name}({argument})"
                if parameter.kind is not parameter.KEYWORD_ONLY:
                    yield f"argument {name}({argument}) is number {position}"
                if parameter.default is not parameter.empty:
                    yield f"argument {name}({argument}) is optional"
            if dataclasses.is_dataclass(signature.return_annotation):
                yield from (f"result {name}().{one.name}" for one in dataclasses.fields(signature.return_annotation))


def commands():
    group = typer.main.get_command(build_app())
    for name, command in {"": group, **group.commands}.items():
        yield f"command {name}"
        positional = [one for one in command.params if one.param_type_name != "option"]
        yield from (f"command {name} takes argument {number}" for number in range(len(positional)))
        yield from (f"flag {name} {flag}" for one in command.params if one not in positional for flag in one.opts)


def keys(annotation, path):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"key {path}.{name}"
            if not field.is_required():
                yield f"key {path}.{name} is optional"
            yield from keys(field.annotation, f"{path}.{name}")
    elif get_origin(annotation) is Literal:
        yield from (f"key {path} = {value!r}" for value in get_args(annotation))
    else:
        for argument in get_args(annotation):
            yield from keys(argument, path)


def columns():
    for table, declared in {"stations": STATIONS, "rejected": REJECTED, "fields": FIELDS}.items():
        yield from (f"column {table}.{column.name} {column.type} {column.unit}" for column in declared)
    yield from (f"station flag {word}" for word in FLAGS)


if __name__ == "__main__":
    print(json.dumps([*functions(), *commands(), *keys(Project, ""), *columns()]))
