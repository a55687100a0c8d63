"""The schema in forms to start from: a commented config, and a JSON Schema."""

import textwrap
from typing import Any

from fairpd_cli.config.schema import FORMAT_VERSION, KEYS, Config
from fairpd_cli.imaging.catalogue import FORWARDS

_LASSO = {"generate.rows": 600, "generate.columns": 200, "model.weight": 0.01}
_HEADINGS = {
    "simulate": "Degrades the input first, and scores against it. Remove this section to restore a file of your own.",
    "generate": "Makes a random problem. Remove this section, and set matrix and input, to solve one of your own.",
    "model": "What is minimised.",
    "solver": "How it is minimised.",
}
_WIDTH = 110


def template(problem: str) -> str:
    """A config that runs, with every other key of the problem commented out at its default."""
    example = FORWARDS[problem].example if problem in FORWARDS else _LASSO
    chosen = {"format_version": FORMAT_VERSION, "problem": problem, **example}
    lines = ["# Run this with `fairpd run FILE.yaml`. Paths are relative to this file.", ""]
    current = ""
    for name, key in KEYS.items():
        if problem not in key.problems:
            continue
        section, _, leaf = name.rpartition(".")
        if section != current:
            lines += ["", f"# {_HEADINGS[section]}", f"{section}:"]
            current = section
        value = chosen.get(name, key.default)
        setting = f"{'  ' * bool(section)}{'# ' * (name not in chosen)}{leaf}: {'' if value is None else value}"
        comment = textwrap.wrap(f"{key.help} Takes {key.expects}.", _WIDTH - 30)
        lines += [f"{setting if row == 0 else '':<27} # {text}" for row, text in enumerate(comment)]
    return "\n".join(lines) + "\n"


def json_schema() -> dict[str, Any]:
    """The JSON Schema of a config, in the spelling that fairpd itself writes."""
    schema = Config.model_json_schema()
    for name in ("model", "solver"):  # A section whose keys are all commented out is null.
        schema["properties"][name] = {"anyOf": [schema["properties"][name], {"type": "null"}]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "fairpd config"}
