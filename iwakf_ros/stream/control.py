"""The latest control input, for as long as it is fresh."""

import math
from collections import Counter

import numpy as np

from iwakf_ros.core.checks import MAX_VALUE, Array
from iwakf_ros.parameters.settings import MAX_CHANNELS, Settings


class Control:
    """Holds values by joint name, or one vector for all channels."""

    def __init__(self, size: int, settings: Settings, events: Counter[str]) -> None:
        self._size, self._settings, self._events = size, settings, events
        self._held: dict[str | None, tuple[list[float], int]] = {}

    def hold(self, names: list[str] | None, values: list[float], received: int) -> None:
        """Take a control message. Without names, its values serve every channel."""
        expected = self._size if names is None else len(names)
        if len(values) != expected or not sum(map(abs, values)) <= MAX_VALUE:
            self._events["bad_control"] += 1
        elif names is None or self._size > 1:
            if len(values) == self._size:
                self._held[None] = values, received
            else:
                self._events["bad_control"] += 1
        else:
            if len(self._held) > 4 * MAX_CHANNELS:
                self._held.clear()
            self._held.update(
                (name, ([u], received)) for name, u in zip(names, values, strict=True)
            )

    def current(self, names: tuple[str, ...], now: int) -> tuple[Array, bool]:
        """Return the input of each named channel, and whether any has timed out."""
        limit = self._settings["control.timeout"] * 1e9
        inputs, stale = np.zeros((len(names), self._size)), False
        for i, name in enumerate(names):
            values, received = self._held.get(name) or self._held.get(None) or ([], -math.inf)
            if abs(now - received) <= limit:
                inputs[i] = values
            else:
                # A joint that the control messages never name is simply not driven.
                stale = stale or bool(values) or not self._held
        return inputs, stale
