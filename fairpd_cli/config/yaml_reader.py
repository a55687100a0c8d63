"""YAML to plain values by dotted key.

The document is built here from the parser's events, so no tag can make an object, and the limits hold while it is
read. Every scalar stays text, for the schema to type.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from fairpd_cli.config.build import normal_key
from fairpd_cli.config.schema import SECTIONS
from fairpd_cli.errors import InputError

MAX_DEPTH = 16
MAX_VALUES = 100_000
"""Counting what aliases repeat."""

_PLAIN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "null", "seq", "map"))}
_NULLS = ("", "~", "null")


@dataclass(frozen=True)
class _Node:
    value: "str | list[_Node] | dict[str, _Node] | None"
    line: int
    size: int = 1
    depth: int = 0


def read_document(text: str, source: str) -> tuple[dict[str, Any], dict[str, str]]:
    """The values of a config by dotted key, and the place where each stands."""
    try:
        # Web pages and word processors turn indentation into no-break spaces.
        text = re.sub(r"(?m)^[ \xa0]+|(?<=:)\xa0", lambda spaces: " " * len(spaces[0]), text)
        root = _Reader(text, source).document()
    except yaml.YAMLError as error:
        raise InputError(_explain(error, text, source)) from None
    if root is None or root.value is None:
        raise InputError(f"{source} is empty. `fairpd init denoise` prints a config to start from.")
    if not isinstance(root.value, dict):
        raise InputError(f"{source} is not a config: it should hold lines such as `problem: denoise`.")
    found: dict[str, Any] = {}
    places: dict[str, str] = {}
    for name, node in _flatten(root.value):
        place = f"{source}, line {node.line}"
        if name in found:
            raise InputError(f"{place}: {name} is given twice. Keep one.")
        found[name], places[name] = _plain(node), place
    return found, places


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        # LibYAML is quicker, but refuses the escapes that stand for a file name's bytes where those are not UTF-8.
        quick = yaml.__with_libyaml__ and "\\uDC" not in text
        self.events = yaml.parse(text, yaml.CBaseLoader if quick else yaml.BaseLoader)
        self.source = source
        self.anchors: dict[str, _Node] = {}
        self.count = 0

    def refuse(self, line: int, message: str) -> InputError:
        return InputError(f"{self.source}, line {line}: {message}")

    def document(self) -> _Node | None:
        root = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self.node(next(self.events), 0)
                if node.value is not None:
                    if root is not None:
                        raise self.refuse(node.line, "a second document starts here. Keep one config in a file.")
                    root = node
        return root

    def node(self, event: Any, depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(line, f"*{event.anchor} is not defined above. Put a glob in quotes.")
            node = self.anchors[event.anchor]
            self.admit(line, node.size, depth + node.depth)
            return node
        if event.tag not in _PLAIN_TAGS:
            raise self.refuse(line, "a config holds plain values, and no YAML tags (the word after !). Remove the tag.")
        self.admit(line, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            node = _Node(None if not event.style and event.value.lower() in _NULLS else event.value, line)
        else:
            items = []
            while not isinstance(item := next(self.events), yaml.CollectionEndEvent):
                items.append(self.node(item, depth + 1))
            value = items if isinstance(event, yaml.SequenceStartEvent) else self.mapping(items)
            below = max((item.depth for item in items), default=0)
            node = _Node(value, line, 1 + sum(item.size for item in items), 1 + below)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def admit(self, line: int, size: int, depth: int) -> None:
        self.count += size
        if depth > MAX_DEPTH:
            raise self.refuse(line, f"this is nested deeper than the limit of {MAX_DEPTH} levels.")
        if self.count > MAX_VALUES:
            raise self.refuse(line, f"the config passes the limit of {MAX_VALUES:,} values. Use a glob or a folder.")

    def mapping(self, items: list[_Node]) -> dict[str, _Node]:
        own: dict[str, _Node] = {}
        inherited: dict[str, _Node] = {}
        for key, node in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self.refuse(key.line, "a key must be a word.")
            name = normal_key(key.value)
            if name == "<<" and isinstance(node.value, dict):
                inherited = node.value | inherited
            elif name in own:
                raise self.refuse(key.line, f"{name[:60]} is given twice (first on line {own[name].line}). Keep one.")
            else:
                own[name] = _Node(node.value, key.line, node.size, node.depth)
        return inherited | own


def _flatten(root: dict[str, _Node]) -> Iterator[tuple[str, _Node]]:
    for name, node in root.items():
        if name in SECTIONS and isinstance(node.value, dict):
            yield from ((f"{name}.{leaf}", inner) for leaf, inner in node.value.items())
        else:
            yield name, node


def _plain(node: _Node) -> Any:
    if isinstance(node.value, dict):
        return {name: _plain(inner) for name, inner in node.value.items()}
    return [_plain(item) for item in node.value] if isinstance(node.value, list) else node.value


def _explain(error: yaml.YAMLError, text: str, source: str) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{source} holds control characters, so it is not YAML. Save it as plain text."
    line = "".join(text.split("\n")[mark.line : mark.line + 1])
    if "nesting" in str(error):  # The scanner looks ahead, and may meet its own limit first.
        fix = f"The limit is {MAX_DEPTH} levels."
    elif line.startswith("```"):
        fix = "Remove the lines of backticks, which belong to the page that it was copied from."
    elif "\t" in line:
        fix = "Indent with spaces, not tabs."
    elif "\\" in line:
        fix = "Put a path with backslashes in single quotes."
    elif "*" in line:
        fix = "Put a glob in quotes."
    else:
        fix = "Check the indentation, brackets and quotes, and that a space follows each colon."
    return f"{source}, line {mark.line + 1}: not valid YAML ({getattr(error, 'problem', '')}). {fix}"
