"""Reading YAML with its line numbers, so that an error can say where a setting stands.

Scalars stay text. The schema alone gives them types, so YAML's own guesses (`no` is false, `1e-3`
is text) do no harm.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from stepsmith import _limits
from stepsmith._errors import DuplicateKeyError, StudyError, quote
from stepsmith._files.text import read_text

Key = Sequence[str | int]  # the path to a setting, such as ("problems", 0, "starts")
_Pair = tuple[yaml.Node, yaml.Node]
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_DEEPEST_SETTING = 6  # levels; only lines down to here are recorded


def _in_lower_case(key: Key) -> tuple[str | int, ...]:
    """Return the key as `Source.lines` files it, since keys match in any letter case."""
    return tuple(part.lower() if isinstance(part, str) else part for part in key)


@dataclass(frozen=True)
class Source:
    """The origin of some settings, for messages: its name, and the line of each key in it."""

    name: str
    lines: dict[tuple[str | int, ...], int] = field(default_factory=dict)

    def line(self, key: Key) -> int | None:
        """Return the line of `key`, or of the nearest section around it that is written."""
        known = _in_lower_case(key)
        while known and known not in self.lines:
            known = known[:-1]
        return self.lines[known] if known else None

    def place(self, key: Key) -> str:
        """Return the file's name, with the line of `key` where that is known."""
        line = self.line(key)
        return f"{self.name}, line {line}" if line else self.name

    def error(self, key: Key, cause: object, kind: type[StudyError] = StudyError) -> StudyError:
        """Return the error that names the file, the line, the key and the cause."""
        place = self.place(key)
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)[1:]
        message = ": ".join(part for part in (place, path, str(cause)) if part)
        error = kind(" ".join(message.splitlines()))
        error.line = self.line(key)
        error.raised_by_user = isinstance(cause, StudyError) and cause.raised_by_user
        return error


def read_yaml(path: Path) -> tuple[dict[str, Any], Source]:
    """Return a file's settings as dicts, lists and text, and the `Source` with their lines."""
    text = read_text(path, _limits.STUDY_BYTES)
    source = Source(str(path))
    try:
        _check_nesting(text, path)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        # YAML takes a bare * for the start of an alias.
        hint = '; write the operator * in quotes, as "*"' if "alias" in str(error.context) else ""
        if "\t" in "".join(text.split("\n")[line - 1 : line]):
            hint = "; YAML takes spaces, not tabs"
        raise StudyError(f"{path}, line {line}: not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError:
        raise StudyError(f"{path}: not valid YAML: it holds a control character") from None
    if not isinstance(root, yaml.MappingNode):
        raise StudyError(f"{path}: expected settings, written as `key: value` lines")
    return _Converter(source).mapping(root, ()), source


def _check_nesting(text: str, path: Path) -> None:
    """Refuse a document that is nested too deep.

    This reads the parser's events, since building the tree of such a document would overflow the
    stack.
    """
    depth = 0
    for event in yaml.parse(text, Loader=_LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > _limits.YAML_NESTING:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise StudyError(
                f"{path}, line {line}: nested more than {_limits.YAML_NESTING} levels deep"
            )


def _rejoined(nodes: list[yaml.Node]) -> list[yaml.Node]:
    """Return a list's items, with each formula that YAML cut at a comma joined again.

    YAML reads [max(a, b)] as the two items `max(a` and `b)`. Pieces are joined until their brackets
    close.
    """
    done: list[yaml.Node] = []
    depth = 0  # of the open brackets
    first = 0  # the place in `done` of the current formula's first piece
    for node in nodes:
        done.append(node)
        if not isinstance(node, yaml.ScalarNode) or node.style:  # a style means quotes
            depth = 0
            continue
        if not depth:
            first = len(done) - 1
        depth = max(depth + node.value.count("(") - node.value.count(")"), 0)
        if not depth and first < len(done) - 1:
            text = ", ".join(piece.value for piece in done[first:])
            done[first:] = [yaml.ScalarNode(done[first].tag, text, done[first].start_mark)]
    return done


def _rejoined_pairs(pairs: list[_Pair]) -> list[_Pair]:
    """Return a mapping's pairs, with each formula that YAML cut at a comma joined again.

    In {objective: max(a, b)}, YAML reads the piece `b)` as a key without a value.
    """
    # Each group is a key, the pieces that may make up its value, and their pairs as written.
    groups: list[tuple[yaml.Node, list[yaml.Node], list[_Pair]]] = []
    for name, value in pairs:
        if not groups or value.value != "":
            groups.append((name, [], []))
        _, pieces, written = groups[-1]
        pieces.append(name if pieces else value)
        written.append((name, value))
    done: list[_Pair] = []
    for name, pieces, written in groups:
        first, *others = _rejoined(pieces)
        done += [(name, first), *written[len(written) - len(others) :]]
    return done


class _Converter:
    """A converter of YAML's nodes to plain Python, which notes each key's line in `source`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.values = 0  # converted so far

    def convert(self, node: yaml.Node, key: tuple[str | int, ...]) -> Any:
        """Return the node at `key` as a dict, a list, text or None."""
        # Aliases let a short file expand to any size or depth, so both are limited here too.
        self.values += 1
        if self.values > _limits.YAML_VALUES:
            raise self.source.error(
                key[:1], f"more than {_limits.YAML_VALUES:,} values once aliases are expanded"
            )
        if len(key) > _limits.YAML_NESTING:
            raise self.source.error(key[:1], "an alias holds itself, or aliases nest too deep")
        if len(key) <= _DEEPEST_SETTING:
            self.source.lines.setdefault(_in_lower_case(key), node.start_mark.line + 1)
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self.source.error(key, f"the YAML tag {quote(node.tag)} is not allowed")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            items = _rejoined(node.value) if node.flow_style else node.value
            return [self.convert(item, (*key, index)) for index, item in enumerate(items)]
        return None if node.tag.endswith(":null") else node.value.strip()

    def mapping(self, node: yaml.MappingNode, key: tuple[str | int, ...]) -> dict[str, Any]:
        """Return a mapping as a dict. Its own keys win over those that `<<` merges in."""
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        pairs = _rejoined_pairs(node.value) if node.flow_style else node.value
        for name_node, value_node in pairs:
            if not isinstance(name_node, yaml.ScalarNode):
                raise self.source.error(key, "a key must be a plain word")
            name = name_node.value.strip()
            self.source.lines[_in_lower_case((*key, name))] = name_node.start_mark.line + 1
            if name in own:
                cause = "duplicate key; keep one of the two"
                raise self.source.error((*key, name), cause, DuplicateKeyError)
            value = self.convert(value_node, (*key, name))
            if not name_node.tag.endswith(":merge"):
                own[name] = value
                continue
            # `<<` takes one mapping or a list of them, in which the earlier ones win.
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self.source.error((*key, name), "only settings can be merged")
                merged = base | merged
        return merged | own
