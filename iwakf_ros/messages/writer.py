"""Results to the messages that the node publishes."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from iwakf_ros.core.checks import MAX_VALUE
from iwakf_ros.messages import rotation
from iwakf_ros.messages.layouts import BLOCKS, FILTERED_TYPES, Block
from iwakf_ros.messages.reader import JOINT_STATE
from iwakf_ros.stream.health import Health
from iwakf_ros.stream.result import Result, output_covariance

Numbers = dict[str, float]

# Published for a value that is neither filtered nor usable, beside a zero.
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
    """Return the autocorrelation at each lag, and its 95% band."""
    found = {}
    for h in health:
        for lag, value in enumerate(h.test.autocorrelation.tolist(), start=1):
            found[f"{h.name}/lag{lag:02d}"] = value
        found[f"{h.name}/band"] = h.test.band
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
    ) -> Any:
        """Return a JointState."""
        message = self.stamped(JOINT_STATE, stamp)
        message.name, message.position = names, self.floats(position)
        message.velocity = self.floats(velocity)
        return message

    def numbers(self, stamp: int, numbers: Numbers) -> Any:
        """Return named numbers as a JointState, which plotting tools label by name."""
        return self.joint_state(stamp, list(numbers), numbers.values())

    def estimate(self, result: Result) -> Any:
        """Return the `estimate` message, or None while no channel has had a valid value."""
        names, position, velocity = result.joint_state()
        if not names:
            return None
        message = self.joint_state(result.stamp, names, position, velocity)
        message.header.frame_id = frame_of(result)
        return message

    def filtered(self, input_type: str, result: Result) -> Any:
        """Return the input with its filtered channels replaced, and their variances filled in."""
        source, output_type = result.sample.message, FILTERED_TYPES[input_type]
        message = self.stamped(output_type, result.stamp, source.header.frame_id)
        if hasattr(source, "child_frame_id"):
            message.child_frame_id = source.child_frame_id
        estimates = result.measured()
        matrices: dict[str, Any] = {}
        for given, block in zip(BLOCKS[input_type], BLOCKS[output_type], strict=True):
            if block.covariance not in matrices:
                stated = given.matrix(source)
                flat = np.array(block.matrix(message) if stated is None else stated, dtype=float)
                flat[~np.isfinite(flat)] = 0.0
                matrices[block.covariance] = flat.reshape(math.isqrt(len(flat)), -1)
            if not given.absent(source):
                _fill(block, message, given.values(source), estimates, matrices[block.covariance])
        for path, matrix in matrices.items():
            owner, _, name = path.rpartition(".")
            setattr(attrgetter(owner)(message) if owner else message, name, matrix.ravel())
        return message


def split_stamp(stamp: int) -> tuple[int, int]:
    """Return the seconds and nanoseconds of a header's stamp."""
    seconds, nanoseconds = divmod(stamp, 1_000_000_000)
    return min(max(seconds, -(2**31)), 2**31 - 1), nanoseconds


def frame_of(result: Result) -> str:
    """Return the frame of the message that a result came from."""
    header = getattr(result.sample.message, "header", None)
    return "" if header is None else str(header.frame_id)


def _fill(
    block: Block,
    message: Any,
    given: tuple[float, ...],
    estimates: dict[str, tuple[float, float]],
    matrix: Any,
) -> None:
    values = list(given)
    for i, name in enumerate(block.names):
        if name in estimates or not abs(values[i]) <= MAX_VALUE:
            row = block.offset + i
            # Channels are filtered apart, so the input's correlations no longer hold.
            matrix[row] = matrix[:, row] = 0.0
            values[i], matrix[row, row] = estimates.get(name, (0.0, _UNKNOWN_VARIANCE))
    field = block.field(message)
    if block.orientation:
        rotation.set_angles(field, *values)
    else:
        field.x, field.y, field.z = values
