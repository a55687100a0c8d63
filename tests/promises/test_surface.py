"""A program written against any release keeps working."""

import inspect
import json
from pathlib import Path

import click
import pytest

import fairpd_cli
from fairpd_cli.cli import main
from fairpd_cli.config.build import build_config, values_of
from fairpd_cli.config.schema import KEYS, options_of

SURFACES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("v*/surface.json"))]


def released(part):
    return [item for surface in SURFACES for item in surface[part].items()]


@pytest.mark.parametrize(("name", "flags"), released("commands"))
def test_every_flag_remains(name, flags):
    command = main.get_command(click.Context(main), name)
    assert set(flags) <= {flag for parameter in command.params for flag in parameter.opts}


def test_every_key_and_keyword_remains():
    for name, problems in released("keys"):
        assert set(problems) <= set(KEYS[name].problems)
    for problem, keywords in released("keywords"):
        assert set(keywords) <= set(options_of(problem))


@pytest.mark.parametrize(("name", "was"), released("names"))
def test_every_public_name_remains_with_its_arguments(name, was):
    assert name in fairpd_cli.__all__
    now = getattr(fairpd_cli, name)
    assert set(was["attributes"]) <= set(dir(now))
    if was["arguments"]:
        parameters = inspect.signature(now).parameters
        assert [one for one in parameters if one in was["arguments"]] == was["arguments"]
        added = [one for key, one in parameters.items() if key not in was["arguments"]]
        assert all(one.kind is one.KEYWORD_ONLY and one.default is not one.empty for one in added)


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("model.prior", "auto tv tgv guided nonlocal wiener learned lowrank"),
        ("model.noise_model", "auto gaussian poisson impulse speckle rician"),
        ("solver.method", "auto cv pdfp afba pd3o fcv fpdfp fafba fpd3o"),
        ("solver.inner", "auto adaptive exact accelerated"),
        ("solver.stop", "auto gap residual change"),
    ],
)
def test_every_word_remains(key, words):
    for word in words.split():
        assert values_of(build_config({"problem": "denoise", "input": "a.png", key: word}))[key] == word


def test_exit_codes_remain():
    errors = fairpd_cli.FairpdError, fairpd_cli.DivergenceError, fairpd_cli.InputError
    assert [error.exit_code for error in errors] == [1, 1, 2]
