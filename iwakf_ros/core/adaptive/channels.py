"""Parts of a filter that hold independent channels side by side."""

import copy
from typing import Any, TypeVar

import numpy as np

Self = TypeVar("Self", bound="PerChannel")


class PerChannel:
    """Every array that such a part holds has the channel on its first axis."""

    shared: tuple[str, ...] = ()
    """The names of the arrays that have not."""

    def select(self: Self, channels: list[int]) -> Self:
        """Return an independent copy that carries on with these channels."""

        def pick(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return value[channels]
            if isinstance(value, PerChannel):
                return value.select(channels)
            if isinstance(value, list):
                return [pick(item) for item in value]
            if isinstance(value, tuple) and hasattr(value, "_make"):
                return type(value)(*map(pick, value))
            return value

        other = copy.copy(self)
        vars(other).update({k: pick(v) for k, v in vars(self).items() if k not in self.shared})
        return other
