"""ROS parameter files and `name:=value` pairs, read without ROS."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from iwakf_ros.schema import InputError


class _Loader(yaml.SafeLoader):
    """Also reads the tuples that launch writes."""


_Loader.add_constructor("tag:yaml.org,2002:python/tuple", _Loader.construct_sequence)


class _Dumper(yaml.SafeDumper):
    """Writes what ROS can read: no aliases, and names quoted, since y would be a boolean."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_list(self, data: Any) -> Any:
        node = self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=True)
        for item in node.value:
            if item.tag.endswith(":str"):
                item.style = '"'
        return node


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(tuple, _Dumper.represent_list)


def dump(tree: Any) -> str:
    """Return YAML that ROS's parser reads back as `tree`."""
    return str(yaml.dump(tree, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=96))


def load(path: Path) -> Any:
    """Return a YAML file's content."""
    try:
        return yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None


def read(path: Path, node: str) -> dict[str, Any]:
    """Return the flat parameters that a file gives to `node`, in any namespace.

    A file that names just one node is taken to mean this one.
    """
    sections = list(_sections(load(path), ""))
    named = [name for name, _ in sections if not re.search(r"(^|/)\*+$", name)]
    mine = [name for name in named if name.rpartition("/")[2] == node] or named
    if not sections or len(set(mine)) > 1:
        found = ", ".join(mine) or "none"
        raise InputError(f"{path} must have one ros__parameters section for {node}: found {found}")
    values: dict[str, Any] = {}
    for name, section in sections:
        if name in mine or name not in named:
            values.update(_flatten(section, ""))
    return values


def parse_pair(text: str) -> tuple[str, Any]:
    """Return the name and value of a `name:=value` argument."""
    name, separator, value = text.partition(":=")
    if not separator:
        raise InputError(f"a parameter is given as NAME:=VALUE, not {text!r}")
    try:
        return name, yaml.safe_load(value)
    except (yaml.YAMLError, ValueError):
        return name, value


def shipped(name: str) -> Path:
    """Return a file of the package's config folder, in a checkout or any installation."""
    here = Path(__file__).resolve().parent
    roots = [*here.parents, Path(sys.prefix)]
    for folder in [here.parent / "config", *(root / "share/iwakf_ros/config" for root in roots)]:
        if (folder / name).is_file():
            return folder / name
    raise InputError(f"the installation lacks config/{name}")


def _sections(tree: Any, name: str) -> Iterator[tuple[str, dict[Any, Any]]]:
    if isinstance(tree, dict) and name.count("/") < 32:
        for key, value in tree.items():
            if key == "ros__parameters" and isinstance(value, dict):
                yield name, value
            else:
                yield from _sections(value, f"{name}/{str(key).strip('/')}")


def _flatten(tree: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict) and prefix.count(".") < 8:
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
