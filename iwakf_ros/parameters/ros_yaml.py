"""YAML as ROS reads it, within limits.

Documents stay trees of nodes, which keep what Python's values lose: repeated keys and quotes.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from iwakf_ros.parameters.schema import InputError

MAX_BYTES = 1_000_000
MAX_VALUES = 50_000
MAX_DEPTH = 32

_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
# Not y and n, which ROS takes for booleans too: they are far more often names.
_WORDS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)


def compose(text: str | bytes, source: str) -> Any:
    """Return the tree of a document, with aliases and merge keys resolved."""
    anchors: dict[str, tuple[Any, int]] = {}
    open_nodes: list[tuple[Any, str | None, int]] = [(yaml.SequenceNode("", []), None, 0)]
    count = 0
    for event in _events(text, source):
        node: Any = None
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise InputError(f"{source} has an alias *{event.anchor} to itself or to nothing")
            node, size = anchors[event.anchor]
            count += size
        elif isinstance(event, yaml.ScalarEvent):
            node, count = (
                _scalar(event.value, bool(event.style) or event.tag == f"{_TAG}str"),
                count + 1,
            )
            anchors[event.anchor] = node, 1
        elif isinstance(event, yaml.CollectionStartEvent):
            kind = (
                yaml.MappingNode if isinstance(event, yaml.MappingStartEvent) else yaml.SequenceNode
            )
            open_nodes.append((kind(_TAG + kind.id[:3], []), event.anchor, count))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            node, anchor, before = open_nodes.pop()
            if isinstance(node, yaml.MappingNode):
                node.value = _pairs(node.value)
            anchors[anchor or ""] = node, count - before
        if node is not None:
            open_nodes[-1][0].value.append(node)
        if len(open_nodes) > MAX_DEPTH:
            raise _too_deep(source)
        if count > MAX_VALUES:
            raise InputError(f"{source} holds more than the limit of {MAX_VALUES:,} values")
    root = next(iter(open_nodes[0][0].value), _scalar("", False))
    return _copy(root, source, 0)


def load(path: Path) -> Any:
    """Return the tree of a file."""
    try:
        with path.open("rb") as file:
            text = file.read(MAX_BYTES + 1)
        if len(text) > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
        return compose(text, str(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None


def value(node: Any) -> Any:
    """Return a node as a Python value."""
    if isinstance(node, yaml.MappingNode):
        return {str(key.value): value(child) for key, child in node.value}
    if isinstance(node, yaml.SequenceNode):
        return [value(child) for child in node.value]
    text = node.value
    if node.style:
        return text
    if re.fullmatch(r"[-+]?\d{1,18}", text):
        return int(text)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?\.(inf|nan)", text, re.IGNORECASE):
        return float(re.sub(r"(?i)\.(?=[in])", "", text))
    return None if text in ("", "~", "null") else _WORDS.get(text.lower(), text)


def represent(item: Any) -> Any:
    """Return the node that ROS reads back as a Python value."""
    if isinstance(item, dict):
        pairs = [(_scalar(key, False), represent(child)) for key, child in item.items()]
        return yaml.MappingNode(f"{_TAG}map", pairs)
    if isinstance(item, list | tuple):
        return yaml.SequenceNode(f"{_TAG}seq", list(map(represent, item)), flow_style=True)
    if isinstance(item, str):
        return _scalar(item, True)
    return _scalar(yaml.SafeDumper(None).represent_data(item).value, False)


def dump(node: Any) -> str:
    """Return a tree as text."""
    return str(yaml.serialize(node, Dumper=yaml.SafeDumper, allow_unicode=True, width=96))


def _events(text: str | bytes, source: str) -> Iterator[Any]:
    try:
        yield from yaml.parse(text, _PARSER)
    except yaml.YAMLError as error:
        if "nesting depth" in str(error):  # the parser looks ahead, and has a limit of its own
            raise _too_deep(source) from None
        raise


def _too_deep(source: str) -> InputError:
    return InputError(f"{source} is nested deeper than the limit of {MAX_DEPTH}")


def _scalar(text: str, quoted: bool) -> Any:
    tag = yaml.resolver.Resolver().resolve(yaml.ScalarNode, text, (not quoted, quoted))
    return yaml.ScalarNode(tag, text, style='"' if quoted else None)


def _pairs(items: list[Any]) -> list[tuple[Any, Any]]:
    merged, own = [], []
    for key, child in zip(items[::2], items[1::2], strict=True):
        if key.value == "<<":
            parts = child.value if isinstance(child, yaml.SequenceNode) else [child]
            merged += [p for m in parts[::-1] if isinstance(m, yaml.MappingNode) for p in m.value]
        else:
            own.append((key, child))
    return merged + own


def _copy(node: Any, source: str, depth: int) -> Any:
    """Return a tree in which no node stands twice, so that it is written without aliases."""
    if depth > MAX_DEPTH:
        raise _too_deep(source)
    if isinstance(node, yaml.ScalarNode):
        return yaml.ScalarNode(node.tag, node.value, style=node.style)
    if isinstance(node, yaml.SequenceNode):
        return yaml.SequenceNode(node.tag, [_copy(item, source, depth + 1) for item in node.value])
    pairs = [tuple(_copy(part, source, depth + 1) for part in pair) for pair in node.value]
    return yaml.MappingNode(node.tag, pairs)
