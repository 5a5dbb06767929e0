"""Let a list be written as people write it. Everything else reaches rcl as it was.

ROS refuses `[1, 0.01]`, nested lists, `[]` and `[x, y]` before a node can see them.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from iwakf_ros.parameters import parameter_files, ros_yaml


def files(arguments: list[str]) -> list[Path]:
    """Return the parameter files on a command line."""
    pairs = zip(arguments, arguments[1:], strict=False)
    return [Path(text) for flag, text in pairs if flag == "--params-file"]


def readable_by_rcl(arguments: list[str], folder: Path) -> list[str]:
    """Return the arguments with their lists made plain. Rewritten files go into `folder`."""
    result = list(arguments)
    for i, (flag, text) in enumerate(zip(arguments, arguments[1:], strict=False), start=1):
        if flag in ("-p", "--param") and ":=[" in text:
            name, value = parameter_files.parse_pair(text)
            if isinstance(value, list):
                result[i] = f"{name}:={ros_yaml.dump(_plain(value))}"
        elif flag == "--params-file":
            tree = ros_yaml.load(Path(text))
            if _rewrite_lists(tree):
                result[i] = str(folder / Path(text).with_stem(f"{Path(text).stem}_{i}").name)
                Path(result[i]).write_text(ros_yaml.dump(tree), encoding="utf-8")
    return result


def _rewrite_lists(tree: Any) -> bool:
    found = False
    for i, (key, child) in enumerate(tree.value if isinstance(tree, yaml.MappingNode) else ()):
        if isinstance(child, yaml.SequenceNode):
            tree.value[i] = key, _plain(ros_yaml.value(child))
        found |= isinstance(child, yaml.SequenceNode) or _rewrite_lists(child)
    return found


def _leaves(value: Any) -> Iterator[Any]:
    for item in value:
        yield from _leaves(item) if isinstance(item, list) else [item]


def _plain(value: list[Any]) -> Any:
    items = list(_leaves(value))
    kinds = {type(item) for item in items}
    if kinds == {int, float}:
        items = [float(item) for item in items]
    elif kinds <= {int, bool} and len(kinds) == 2:
        items = [bool(item) for item in items]
    elif len(kinds) > 1 or kinds & {dict, type(None)}:
        items = [str(item) for item in items]  # the schema names what is wrong with them
    return ros_yaml.represent(items or "")
