"""The public surface is what `surface.txt` lists. A line there is a promise: add, never remove."""

import argparse
import inspect
import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import gateclose
import schemas
from gateclose.cli import COMMANDS, main
from schemas.events import TOPICS
from tests.support import ROOT


def signature(function):
    plain = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in plain.parameters.values()]
    return plain.replace(parameters=bare, return_annotation=plain.empty)


def python():
    for name in gateclose.__all__:
        yield f"gateclose.{name}{signature(getattr(gateclose, name))}"
    for name, method in inspect.getmembers(gateclose.Client, inspect.isfunction):
        if not name.startswith("_"):
            yield f"gateclose.Client.{name}{signature(method)}"
    for name in schemas.__all__:
        yield " ".join([f"schemas.{name}", *getattr(getattr(schemas, name), "model_fields", ())])


def options(command, parser):
    words = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from options(f"{command} {name}", inner)
        elif action.dest != "help" and action.help != argparse.SUPPRESS:
            choices = "=" + "|".join(map(str, action.choices)) if action.choices else ""
            words.append(("/".join(action.option_strings) or action.metavar or "") + choices)
    if words:
        yield " ".join([command, *words])


def commands():
    for name in COMMANDS:
        module = import_module(f"gateclose.commands.{name.replace('import', 'import_')}")
        module.add_arguments(parser := argparse.ArgumentParser())
        yield from options(f"gateclose {name}", parser)


def routes():
    """Another test holds the document to the server."""
    document = json.loads((ROOT / "docs/reference/openapi.json").read_bytes())
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            names = [each["name"] for each in operation.get("parameters", ())]
            yield " ".join([method.upper(), path, *names])


def events():
    for topic, kinds in TOPICS.items():
        yield from (f"topic {topic} {kind.TYPE}" for kind in kinds)


def test_the_public_surface_is_the_one_promised():
    promised = Path(__file__).with_name("surface.txt").read_text("utf-8").splitlines()
    assert [*python(), *commands(), *routes(), *events()] == promised


def test_an_abbreviated_option_is_no_part_of_it(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["control", "status", "--js"])
    assert "unrecognized arguments: --js" in capsys.readouterr().err


def test_printing_a_topic_imports_no_solver_and_no_server():
    program = "import sys, gateclose.commands.events; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "httpx", "rich", "prefect", "kafka"} & set(modules)
