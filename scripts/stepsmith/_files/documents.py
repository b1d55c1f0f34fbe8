"""YAML read with its line numbers. Scalars stay text, so that the schema alone types them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from stepsmith import _limits
from stepsmith._errors import DuplicateKeyError, StudyError, quote
from stepsmith._files.text import read_text

Key = Sequence[str | int]
_Pair = tuple[yaml.Node, yaml.Node]
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def _folded(key: Key) -> tuple[str | int, ...]:
    return tuple(part.lower() if isinstance(part, str) else part for part in key)


@dataclass(frozen=True)
class Source:
    """Where settings came from, for messages."""

    name: str
    lines: dict[tuple[str | int, ...], int] = field(default_factory=dict)

    def line(self, key: Key) -> int | None:
        """Return the line of `key`, or of the nearest section around it that is written."""
        known = _folded(key)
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
        error = kind(" ".join(": ".join(filter(None, [place, path, str(cause)])).splitlines()))
        error.line = self.line(key)
        error.raised_by_user = isinstance(cause, StudyError) and cause.raised_by_user
        return error


def read_yaml(path: Path) -> tuple[dict[str, Any], Source]:
    text = read_text(path, _limits.STUDY_BYTES)
    source = Source(str(path))
    try:
        _check_nesting(text, path)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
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
    """From events, since composing a deep document would overflow the stack."""
    depth = 0
    for event in yaml.parse(text, Loader=_LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(
            event, yaml.CollectionEndEvent
        )
        if depth > _limits.YAML_NESTING:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise StudyError(
                f"{path}, line {line}: nested more than {_limits.YAML_NESTING} levels deep"
            )


def _rejoined(nodes: list[yaml.Node]) -> list[yaml.Node]:
    """YAML cuts [max(a, b)] at the comma. Pieces are joined again where their brackets close."""
    done: list[yaml.Node] = []
    depth = first = 0
    for node in nodes:
        done.append(node)
        if not isinstance(node, yaml.ScalarNode) or node.style:
            depth = 0
            continue
        first = first if depth else len(done) - 1
        depth = max(depth + node.value.count("(") - node.value.count(")"), 0)
        if not depth and first < len(done) - 1:
            text = ", ".join(piece.value for piece in done[first:])
            done[first:] = [yaml.ScalarNode(done[first].tag, text, done[first].start_mark)]
    return done


def _rejoined_pairs(pairs: list[_Pair]) -> list[_Pair]:
    """In {objective: max(a, b)}, the piece after the comma becomes a key without a value."""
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
    def __init__(self, source: Source) -> None:
        self.source = source
        self.values = 0

    def convert(self, node: yaml.Node, key: tuple[str | int, ...]) -> Any:
        self.values += 1
        if self.values > _limits.YAML_VALUES:
            raise self.source.error(
                key[:1], f"more than {_limits.YAML_VALUES:,} values once aliases are expanded"
            )
        if len(key) > _limits.YAML_NESTING:
            raise self.source.error(key[:1], "an alias holds itself, or aliases nest too deep")
        if len(key) <= 6:  # no setting lies deeper
            self.source.lines.setdefault(_folded(key), node.start_mark.line + 1)
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self.source.error(key, f"the YAML tag {quote(node.tag)} is not allowed")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            items = _rejoined(node.value) if node.flow_style else node.value
            return [self.convert(item, (*key, index)) for index, item in enumerate(items)]
        return None if node.tag.endswith(":null") else node.value.strip()

    def mapping(self, node: yaml.MappingNode, key: tuple[str | int, ...]) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value_node in _rejoined_pairs(node.value) if node.flow_style else node.value:
            if not isinstance(name_node, yaml.ScalarNode):
                raise self.source.error(key, "a key must be a plain word")
            name = name_node.value.strip()
            self.source.lines[_folded((*key, name))] = name_node.start_mark.line + 1
            if name in own:
                cause = "duplicate key; keep one of the two"
                raise self.source.error((*key, name), cause, DuplicateKeyError)
            value = self.convert(value_node, (*key, name))
            if not name_node.tag.endswith(":merge"):
                own[name] = value
                continue
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self.source.error((*key, name), "only settings can be merged")
                merged = base | merged
        return merged | own
