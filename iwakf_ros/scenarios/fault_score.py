"""Whether a broken sensor was named and survived: the last part of a robot's closing table."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from iwakf_ros.scenarios.faults import Fault
from iwakf_ros.scenarios.robot import Robot

# The kinds of input that give fixes, and so fall silent in the outage.
_FIX_KINDS = "gps", "pose"
# Seconds after the outage in which a warning of the fixes' silence may still be under way.
_REPORT_DELAY = 2.0
_BEFORE, _SINCE, _OUTAGE = "before the fault", "since, with fixes", "in the outage"


class _Warning(NamedTuple):
    seconds: float
    message: str


@dataclass
class _Errors:
    """The position errors of one phase of the run, in metres."""

    count: int = 0
    sum_of_squares: float = 0.0
    worst: float = 0.0

    def add(self, error: float) -> None:
        self.count += 1
        self.sum_of_squares += error**2
        self.worst = max(self.worst, error)

    @property
    def rmse(self) -> float:
        return math.sqrt(self.sum_of_squares / max(self.count, 1))


class FaultScore:
    """The first warning of each input, and the fused error in each phase of the run.

    Times are simulated seconds from the start. Inputs go by the fusion node's names, as `imu0`.
    """

    def __init__(self, robot: Robot, fault: Fault) -> None:
        self._fault, self._outage = fault, robot.outage
        kind, self._topic = robot.inputs[fault.sensor]
        self._broken = f"{kind}0"
        self._errors = {phase: _Errors() for phase in (_BEFORE, _SINCE, _OUTAGE)}
        # A warning is kept apart if it cannot be about the fault, so that it neither counts as
        # naming the broken input nor hides a later one that does.
        self._early: dict[str, _Warning] = {}
        self._since: dict[str, _Warning] = {}
        self._planned: dict[str, _Warning] = {}

    def add_error(self, seconds: float, error: float) -> None:
        """Take the fused position's distance from the truth."""
        begin, end = self._outage
        if seconds < self._fault.onset:
            self._errors[_BEFORE].add(error)
        else:
            self._errors[_OUTAGE if begin <= seconds < end else _SINCE].add(error)

    def add_warning(self, seconds: float, name: str, message: str) -> None:
        """Take a warning of one input, unless that has been named since the onset already."""
        begin, end = self._outage
        if name in self._since:
            return
        if name.startswith(_FIX_KINDS) and begin <= seconds < end + _REPORT_DELAY:
            warnings = self._planned
        else:
            warnings = self._early if seconds < self._fault.onset else self._since
        warnings.setdefault(name, _Warning(seconds, message))

    def table(self) -> str:
        """Return what was broken, what the diagnostics said, and what became of the error."""
        fault = self._fault
        lines = [
            f"Broken from {fault.onset:g} s: {self._broken} ({self._topic}), {fault.description}."
        ]
        if not (self._errors[_SINCE].count or self._errors[_OUTAGE].count):
            return "\n".join([*lines, "The run ended before that."])
        lines.append("The rows above `fused` show the sensors as they would be without the fault.")
        return "\n".join([*lines, "", *self._warning_lines(), "", *self._error_lines()])

    def _warning_lines(self) -> list[str]:
        rows = [(name, "healthy", warning) for name, warning in self._early.items()]
        for name, warning in self._since.items():
            rows.append((name, "broken" if name == self._broken else "healthy", warning))
        rows += [(name, "planned outage", warning) for name, warning in self._planned.items()]
        lines = [f"{'warned of':<12}{'state':<16}{'first at':>8}  message"] if rows else []
        for name, state, (seconds, message) in rows:
            lines.append(f"{name:<12}{state:<16}{seconds:>6.0f} s  {message}")
        named = "was named" if self._broken in self._since else "was not named"
        accused = sorted({*self._early, *self._since} - {self._broken})
        others = f"Wrongly named: {', '.join(accused)}." if accused else "No other input was named."
        return [*lines, f"{self._broken} {named}. {others}"]

    def _error_lines(self) -> list[str]:
        phases = self._errors.values()
        rows = {
            "fused error, m": list(self._errors),
            "RMSE": [f"{errors.rmse:.2f}" if errors.count else "-" for errors in phases],
            "worst": [f"{errors.worst:.2f}" if errors.count else "-" for errors in phases],
        }
        return [
            f"{label:<20}" + "".join(f"{cell:>19}" for cell in cells)
            for label, cells in rows.items()
        ]
