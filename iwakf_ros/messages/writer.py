"""Results to the messages that the node publishes."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from iwakf_ros.core.checks import MAX_VALUE
from iwakf_ros.core.whiteness import Whiteness
from iwakf_ros.geometry import rotation
from iwakf_ros.messages.layouts import FILTERED_TYPES, JOINT_STATE, LAYOUTS, Block
from iwakf_ros.messages.reader import HUGE_VARIANCE, floats, out_of_range
from iwakf_ros.stream.health import Health
from iwakf_ros.stream.result import Result, output_covariance

Numbers = dict[str, float]

# Published for a value of which nothing is known, where a zero would read as certainty.
_UNKNOWN_VARIANCE = 1e9


def covariance(result: Result) -> Numbers:
    """Return each channel's variances and covariance."""
    found = {}
    for part in result.parts:
        matrices = output_covariance(part.estimate, part.readout).tolist()
        for name, value, (top, bottom) in zip(part.names, part.value, matrices, strict=True):
            if math.isnan(value):
                continue
            if not part.rate:
                found[f"{name}/position"], found[f"{name}/position_velocity"] = top
            found[f"{name}/velocity"] = bottom[1]
    return found


def innovation(result: Result) -> Numbers:
    """Return each measured channel's innovation, and the deviation expected of it."""
    found = {}
    for part in result.parts:
        values = part.estimate.innovation.ravel().tolist()
        variances = np.diagonal(part.estimate.innovation_covariance, axis1=1, axis2=2).ravel()
        for name, value, std in zip(part.names, values, np.sqrt(variances).tolist(), strict=True):
            if not math.isnan(value):
                found[name], found[f"{name}/std"] = value, std
    return found


def state(result: Result) -> Numbers:
    """Return each plant's whole state with its deviations, under its first channel's name."""
    found = {}
    for part in result.parts:
        states, stds = part.estimate.state.tolist(), part.estimate.std.tolist()
        for name, value, x, std in zip(part.names, part.value, states, stds, strict=False):
            for i in range(0 if math.isnan(value) else len(x)):
                found[f"{name}/x{i}"], found[f"{name}/x{i}_std"] = x[i], std[i]
    return found


def gamma(health: list[Health]) -> Numbers:
    """Return γ and the sensor noise."""
    found = {f"{h.name}/gamma{i}": value for h in health for i, value in enumerate(h.gamma)}
    return found | {f"{h.name}/noise_std": h.noise_std for h in health}


def cost(health: list[Health]) -> Numbers:
    """Return J, the mean NIS and the Ljung-Box p-value."""
    return {
        f"{h.name}/{label}": value
        for h in health
        for label, value in (("J", h.test.cost), ("nis", h.test.nis), ("p_value", h.test.p_value))
    }


def autocorrelation(health: list[Health]) -> Numbers:
    """Return each channel's `named_autocorrelations`."""
    return named_autocorrelations({h.name: h.test for h in health})


def named_autocorrelations(tests: Mapping[str, Whiteness]) -> Numbers:
    """Return each test's autocorrelation at each lag, and its 95% band."""
    found = {}
    for name, test in tests.items():
        for lag, value in enumerate(test.autocorrelation.tolist(), start=1):
            found[f"{name}/lag{lag:02d}"] = value
        found[f"{name}/band"] = test.band
    return found


# Private topics of named numbers: one message per sample, and one per diagnostics period.
PER_SAMPLE = {"covariance": covariance, "innovation": innovation, "state": state}
PERIODIC = {"gamma": gamma, "cost": cost, "autocorrelation": autocorrelation}


@dataclass(frozen=True)
class MessageWriter:
    """Builds messages from either rclpy's classes or a bag's."""

    new: Callable[[str], Any]
    """Returns a blank message of a type."""
    floats: Callable[[Iterable[float]], Any]
    """Returns what a float64[] field takes."""

    def stamped(self, type_name: str, stamp: int, frame: str = "") -> Any:
        """Return a blank message with its header filled in."""
        message = self.new(type_name)
        message.header.stamp.sec, message.header.stamp.nanosec = split_stamp(stamp)
        message.header.frame_id = frame
        return message

    def joint_state(
        self,
        stamp: int,
        names: list[str],
        position: Iterable[float],
        velocity: Iterable[float] = (),
        effort: Iterable[float] = (),
    ) -> Any:
        """Return a JointState."""
        message = self.stamped(JOINT_STATE, stamp)
        message.name, message.position = names, self.floats(position)
        message.velocity, message.effort = self.floats(velocity), self.floats(effort)
        return message

    def numbers(self, stamp: int, numbers: Numbers) -> Any:
        """Return named numbers as a JointState, which plotting tools label by name."""
        return self.joint_state(stamp, list(numbers), numbers.values())

    def estimate(self, result: Result) -> Any:
        """Return the `estimate` message, or None while no channel has had a valid value."""
        names, *arrays = joint_arrays(result)
        if not names:
            return None
        message = self.joint_state(result.stamp, names, *arrays)
        message.header.frame_id = result.sample.frame
        return message

    def filtered(self, input_type: str, result: Result) -> Any:
        """Return the input with its filtered channels replaced, and their variances filled in."""
        source, output_type = result.sample.message, FILTERED_TYPES[input_type]
        message = self.stamped(output_type, result.stamp, result.sample.frame)
        for name in LAYOUTS[input_type].passed:
            setattr(message, name, getattr(source, name))
        estimates = result.measured()
        matrices: dict[str, Any] = {}
        for given, block in zip(
            LAYOUTS[input_type].blocks, LAYOUTS[output_type].blocks, strict=True
        ):
            if block.covariance not in matrices:
                stated = given.matrix(source)
                flat = np.zeros(36) if stated is None else np.array(stated, float)
                flat = np.nan_to_num(flat, nan=0.0, posinf=_UNKNOWN_VARIANCE, neginf=0.0)
                matrices[block.covariance] = flat.reshape(math.isqrt(len(flat)), -1)
            if not given.absent(source):
                _fill(block, message, given.raw(source), estimates, matrices[block.covariance])
        if out_of_range(source):
            message.range = source.range  # a prediction would invent an obstacle
        for path, matrix in matrices.items():
            if matrix[0, 0] != -1 and matrix.any():
                unknown = np.flatnonzero(np.diag(matrix) <= 0)
                matrix[unknown, unknown] = _UNKNOWN_VARIANCE
            owner, _, name = path.rpartition(".")
            if hasattr(target := attrgetter(owner)(message) if owner else message, name):
                setattr(target, name, matrix.ravel() if matrix.size > 1 else matrix.item())
        return message


def joint_arrays(result: Result) -> tuple[list[str], list[float], list[float], list[float]]:
    """Return names, positions, velocities and efforts. What is not filtered passes through."""
    names, position, velocity = result.joint_state()
    source = result.sample.message
    if not hasattr(source, "effort"):
        return names, position, velocity, []

    def given(array: Any) -> dict[str, float]:
        joints = source.name or (f"joint{i}" for i in range(len(array)))
        return dict(zip(joints, floats(array), strict=False))

    if result.sample.rates and len(source.position):
        passed = {n: p for n, p in given(source.position).items() if n in result.sample.rates}
        if passed := {name: value for name, value in passed.items() if math.isfinite(value)}:
            pairs = zip(names, position or [0.0] * len(names), strict=True)
            position = [passed.get(name, value) for name, value in pairs]
    if len(source.effort) == len(names) and names == source.name:
        return names, position, velocity, floats(source.effort)
    effort = given(source.effort) if len(source.effort) else {}
    return names, position, velocity, [effort.get(n, math.nan) for n in names] if effort else []


def split_stamp(stamp: int) -> tuple[int, int]:
    """Return the seconds and nanoseconds of a header's stamp."""
    seconds, nanoseconds = divmod(stamp, 1_000_000_000)
    return min(max(seconds, -(2**31)), 2**31 - 1), nanoseconds


def _fill(
    block: Block,
    message: Any,
    raw: list[float],
    estimates: dict[str, tuple[float, float]],
    matrix: Any,
) -> None:
    values = list(rotation.to_angles(raw) if block.orientation else raw)
    for i, name in enumerate(block.names):
        if name in estimates or not abs(values[i]) <= MAX_VALUE:
            row = block.offset + i
            values[i], variance = estimates.get(name, (0.0, _UNKNOWN_VARIANCE))
            # A source that disowns its value is not made trustworthy by smoothing.
            variance = max(variance, matrix[row, row] * (matrix[row, row] >= HUGE_VARIANCE))
            # Channels are filtered apart, so the input's correlations no longer hold.
            matrix[row] = matrix[:, row] = 0.0
            matrix[row, row] = variance
    if block.orientation:
        q = rotation.from_angles(*values)
        sign = -1.0 if sum(a * b for a, b in zip(q, raw, strict=True)) < 0 else 1.0
        values = [sign * part for part in q]
    for axis, value in zip("xyzw" if block.orientation else block.axes, values, strict=True):
        setattr(block.field(message), axis, value)
