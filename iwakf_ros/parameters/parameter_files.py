"""ROS parameter files and `name:=value` pairs, read by ROS's rules but without ROS."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from iwakf_ros.parameters import ros_yaml
from iwakf_ros.parameters.schema import InputError, Schema

_SECTION = "ros__parameters"


class Found(NamedTuple):
    """The flat parameters that a file gives to a node, and what the user should know of them."""

    values: dict[str, Any]
    notes: list[str]


def sections(path: Path) -> dict[str, dict[str, Any]]:
    """Return the parameters by node name or pattern. Sections of one name are merged."""
    found: dict[str, dict[str, Any]] = {}
    for name, values in _sections(path, ros_yaml.load(path), ""):
        found.setdefault(name, {}).update(values)
    return found


def matches(pattern: str, node: str) -> bool:
    """Return whether a section applies to a fully qualified name."""
    words = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    # Runs of ** are one, which keeps the match linear.
    parts = re.sub(r"(/\*\*)+", "/**", pattern).strip("/").split("/")
    return bool(re.fullmatch("".join(words.get(p, "/" + re.escape(p)) for p in parts), node))


def find(
    path: Path,
    schema: Schema,
    default: str,
    node: str | None = None,
    advice: str = "Choose one with --node",
) -> Found:
    """Return what the node `default` would get from a file.

    Its namespace, or another name, is taken from the file unless `node` gives the full name.
    `advice` ends the error for a file that could mean several nodes.
    """
    found, notes = sections(path), []
    names = {"/" + node.strip("/"): node} if node else candidates(found, schema, default)
    if len(names) > 1:
        several = ", ".join(names.values())
        raise InputError(f"{path} has parameters for several nodes: {several}. {advice}")
    name = next(iter(names))
    if node is None and name != f"/{default}":
        notes.append(f"{path.name} was read as for the node {name}.")
    mine = [values for pattern, values in found.items() if matches(pattern, name)]
    if not mine:
        notes.append(unmatched(path, found, name))
    values = {key: value for section in mine for key, value in section.items()}
    return Found(schema.own(values), notes + schema.typos(values))


def unmatched(path: Path, found: dict[str, dict[str, Any]], node: str) -> str:
    """Return the warning for a file that gives a node nothing."""
    return f"{path} has no section for {node}, only {', '.join(found) or 'none'}: it is not used."


def parse_pair(text: str) -> tuple[str, Any]:
    """Return the name and value of a `name:=value` argument."""
    name, separator, value = text.partition(":=")
    if not separator:
        raise InputError(f"a parameter is given as NAME:=VALUE, not {text[:80]!r}")
    try:
        return name, ros_yaml.value(ros_yaml.compose(value, f"parameter {name}"))
    except yaml.YAMLError:
        return name, value


def shipped(name: str) -> Path:
    """Return a file of the package's config folder, in a checkout or any installation."""
    here = Path(__file__).resolve().parents[1]
    roots = [*here.parents, Path(sys.prefix)]
    for folder in [here.parent / "config", *(root / "share/iwakf_ros/config" for root in roots)]:
        if (folder / name).is_file():
            return folder / name
    raise InputError(f"the installation lacks config/{name}")


def candidates(found: dict[str, dict[str, Any]], schema: Schema, default: str) -> dict[str, str]:
    """Return the full names of the nodes that a file's sections can mean, with their patterns."""
    tiers: list[dict[str, str]] = [{}, {}, {}]
    for pattern, values in found.items():
        space, _, last = pattern.rpartition("/")
        plain = re.sub(r"/\*\*", "", space).replace("*", "any")
        if last == default and space != "/**":
            tiers[0][f"{plain}/{default}"] = pattern
        elif last in ("*", "**") and plain and schema.own(values).keys() - {"use_sim_time"}:
            tiers[1][f"{plain}/{default}"] = pattern
        elif "*" not in last and last != default and schema.describes(values):
            tiers[2][f"{plain}/{last}"] = pattern  # the node under another name
    if f"/**/{default}" in found:
        tiers.pop()
    return next(filter(None, tiers), {f"/{default}": ""})


def _sections(path: Path, tree: Any, name: str) -> Iterator[tuple[str, Iterator[tuple[str, Any]]]]:
    if not isinstance(tree, yaml.MappingNode):
        stray = name.strip("/") or "its content"
        raise InputError(f"{path}: {stray} is outside any {_SECTION} section, which ROS refuses")
    for key, child in tree.value:
        if key.value != _SECTION:
            yield from _sections(path, child, f"{name}/{str(key.value).strip('/')}")
        elif isinstance(child, yaml.MappingNode):
            yield name or "/**", _flatten(child, "")


def _flatten(tree: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, child in tree.value:
        if isinstance(child, yaml.MappingNode):
            yield from _flatten(child, f"{prefix}{key.value}.")
        else:
            yield f"{prefix}{key.value}", ros_yaml.value(child)
