"""Typed, checked parameters: one description serves nodes, command line and reference page."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any


class InputError(ValueError):
    """Something the user gave cannot be used. The message is one line that names the cause."""


def nearest(name: str, known: Iterable[str]) -> str:
    """Return the known name most like `name`."""
    return max(known, key=lambda k: difflib.SequenceMatcher(None, name.lower(), k.lower()).ratio())


@dataclass(frozen=True)
class Parameter:
    """One setting. Its type is its default's, or `item`'s for a list."""

    name: str
    default: Any
    help: str
    low: float = -math.inf
    high: float = math.inf
    above: bool = False
    """Whether `low` itself is excluded."""
    choices: tuple[str, ...] = ()
    item: type | None = None
    live: bool = False
    """Whether it may change while the node runs."""

    @property
    def allowed(self) -> str:
        """What the parameter accepts, in words."""
        kind = self.item or type(self.default)
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if kind is bool:
            return "a list of true or false" if self.item else "true or false"
        if kind is str:
            return "a list of names" if self.item else "text"
        noun = "an integer" if kind is int else "a number"
        if self.item:
            noun = "a list of numbers" if self.default == () else "a number, or a list of numbers,"
        if self.high < math.inf:
            return f"{noun} {'above' if self.above else 'from'} {self.low:g} up to {self.high:g}"
        return (
            f"{noun} {'>' if self.above else '>='} {self.low:g}" if self.low > -math.inf else noun
        )

    def parse(self, value: Any) -> Any:
        """Return `value` in its proper type. Lists become tuples."""
        try:
            if self.item is None:
                return self._scalar(value, type(self.default))
            return tuple(self._scalar(item, self.item) for item in self._items(value))
        except (TypeError, ValueError, OverflowError):
            shown = repr(list(value) if hasattr(value, "tolist") else value)
            shown = shown if len(shown) < 200 else shown[:200] + "..."
            raise InputError(
                f"parameter {self.name} is {shown}, but must be {self.allowed}"
            ) from None

    def _items(self, value: Any) -> list[Any]:
        if isinstance(value, str) and value in ("null", "~"):
            return []  # as rcl reads an empty list that `ros2 param dump` wrote
        if isinstance(value, str) and self.item is float:
            if re.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*", value):
                raise ValueError  # a decimal comma
            return re.findall(r"[^\s,;\[\]]+", value)
        if value is None or (isinstance(value, str) and not value):
            return []
        if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
            return [value]
        return [item for part in value for item in self._items(part)]

    def _scalar(self, value: Any, kind: type) -> Any:
        if kind is bool:
            return ["false", "n", "0", "true", "y", "1"].index(str(value).lower()) > 2
        if isinstance(value, bool):
            raise TypeError
        if kind is str:
            if not isinstance(value, str | int) or (self.choices and value not in self.choices):
                raise ValueError
            return str(value)
        number = float(value)
        in_range = self.low <= number <= self.high and not (self.above and number == self.low)
        if not (in_range and math.isfinite(number)) or (kind is int and number != int(number)):
            raise ValueError
        return kind(number)


class Schema:
    """The parameters of one node."""

    def __init__(self, *parameters: Parameter, tolerated: re.Pattern[str] | None = None) -> None:
        """`tolerated` matches further names, which are accepted and have no effect."""
        self._tolerated = tolerated
        self.parameters = {parameter.name: parameter for parameter in parameters}

    def parse(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return every parameter: checked where given, and its default elsewhere."""
        for name, value in values.items():
            if not self._accepts(name):
                raise InputError(
                    f"parameter {name} (set to {value!r:.80}) does not exist: "
                    f"the nearest valid name is {nearest(name, self.parameters)}"
                )
        return {
            name: parameter.parse(values.get(name, parameter.default))
            for name, parameter in self.parameters.items()
        }

    def own(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values that are this node's. A shared file holds other nodes' too."""
        return {k: v for k, v in values.items() if self._accepts(k)}

    def describes(self, values: Mapping[str, Any]) -> bool:
        """Return whether these values can only be meant for such a node, whatever its name."""
        telling = any("." in n or n[-1].isdigit() for n in values if n in self.parameters)
        return telling and 2 * len(self.own(values)) > len(values)

    def typos(self, values: Mapping[str, Any]) -> list[str]:
        """Return a warning for each unknown name that is nearly one of this node's."""
        warnings = []
        for name in sorted(values.keys() - self.own(values).keys())[:200]:
            if near := difflib.get_close_matches(name[:100].lower(), self.parameters, 1, 0.82):
                warnings.append(f"parameter {name} does not exist: did you mean {near[0]}?")
        return warnings

    def changed(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return the settings that differ from their defaults."""
        defaults = self.parse({})
        return {name: value for name, value in settings.items() if value != defaults[name]}

    def _accepts(self, name: str) -> bool:
        tolerated = self._tolerated is not None and self._tolerated.fullmatch(name)
        return name in self.parameters or belongs_to_ros(name) or bool(tolerated)

    def table(self) -> str:
        """Return the Markdown table of the reference page."""
        lines = ["| Name | Default | Allowed | Meaning |", "|---|---|---|---|"]
        for p in self.parameters.values():
            default = {(): "[]", "": '""'}.get(p.default, str(p.default))
            default = default.lower() if isinstance(p.default, bool) else default
            live = " Can change at run time." if p.live else ""
            lines.append(f"| `{p.name}` | `{default}` | {p.allowed} | {p.help}{live} |")
        return "\n".join(lines)


def belongs_to_ros(name: str) -> bool:
    """Return whether ROS itself gives this parameter to every node."""
    own = ("use_sim_time", "start_type_description_service")
    return name in own or name.startswith("qos_overrides.")
