"""Ways to break one sensor of a simulated robot in mid-run.

A fault changes messages after they have been simulated, and draws no random numbers. The path
and the other sensors are therefore exactly those of the healthy run with the same seed.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from iwakf_ros.geometry.rotation import times
from iwakf_ros.localization.contents import Measured
from iwakf_ros.scenarios import drone, rover
from iwakf_ros.scenarios.robot import Moment

# Seconds. The filter has calibrated the sensors by then, and the outage is still far off.
_ROVER_ONSET, _DRONE_ONSET = 40.0, 25.0
# The wheels' speed over the robot's, as on mud.
_SLIP = 1.5
# In rad/s: the full scale of a common MEMS gyro, and a range that the drone's turns exceed.
_FULL_SCALE, _CLIPPED_RANGE = math.radians(2000), 0.1
# In Pa/s. Near the ground, a metre of height is about 12 Pa.
_PRESSURE_DRIFT = 6.0


class Fault(NamedTuple):
    """One way in which one input goes wrong, and stays so."""

    sensor: int
    """Its index among the robot's inputs."""
    onset: float
    """Seconds from the start."""
    description: str
    spoil: Callable[[Measured, Measured], Measured]
    """Returns what is sent, given the healthy message and the first one since the onset."""


def inject(fault: Fault, moments: Iterable[Moment], start: int) -> Iterator[Moment]:
    """Yield the moments of a run that began at the stamp `start`, with one input broken."""
    onset = start + round(fault.onset * 1e9)
    first: Measured | None = None
    for moment in moments:
        said = []
        for index, measured in moment.said:
            if index == fault.sensor and moment.stamp >= onset:
                first = first or measured
                measured = fault.spoil(measured, first)
            said.append((index, measured))
        yield moment._replace(said=said)


def _frozen(measured: Measured, first: Measured) -> Measured:
    return first._replace(stamp=measured.stamp)


def _frozen_force(measured: Measured, first: Measured) -> Measured:
    return measured._replace(force=first.force)


def _reversed_rate(measured: Measured, first: Measured) -> Measured:
    return measured._replace(angular=times(measured.angular, -1.0))


def _slipping(measured: Measured, first: Measured) -> Measured:
    return measured._replace(linear=times(measured.linear, _SLIP))


def _roll_rate_spike(measured: Measured, first: Measured) -> Measured:
    if measured.stamp != first.stamp:
        return measured
    return measured._replace(angular=(_FULL_SCALE, *measured.angular[1:]))


def _clipped_rate(measured: Measured, first: Measured) -> Measured:
    x, y, z = (min(max(rate, -_CLIPPED_RANGE), _CLIPPED_RANGE) for rate in measured.angular)
    return measured._replace(angular=(x, y, z))


def _falling_pressure(measured: Measured, first: Measured) -> Measured:
    seconds = (measured.stamp - first.stamp) / 1e9
    return measured._replace(quantity=(measured.quantity[0] - _PRESSURE_DRIFT * seconds,))


# By the values of the parameter `fault`.
ROVER_FAULTS = {
    "gyro_frozen": Fault(rover.IMU, _ROVER_ONSET, "the gyro repeats one turn rate", _frozen),
    "gyro_reversed": Fault(
        rover.IMU, _ROVER_ONSET, "the gyro's turn rate has the wrong sign", _reversed_rate
    ),
    "wheels_slip": Fault(
        rover.WHEELS, _ROVER_ONSET, f"the wheels report {_SLIP:g} times the speed", _slipping
    ),
    "fix_frozen": Fault(rover.FIXES, _ROVER_ONSET, "the fixes repeat one position", _frozen),
}
DRONE_FAULTS = {
    "gyro_spike": Fault(
        drone.IMU,
        _DRONE_ONSET,
        f"one sample of the roll rate reads {_FULL_SCALE:.0f} rad/s",
        _roll_rate_spike,
    ),
    "gyro_clipped": Fault(
        drone.IMU, _DRONE_ONSET, f"the gyro saturates at {_CLIPPED_RANGE:g} rad/s", _clipped_rate
    ),
    "accelerometer_frozen": Fault(
        drone.IMU, _DRONE_ONSET, "the accelerometer repeats one sample", _frozen_force
    ),
    "barometer_drifts": Fault(
        drone.PRESSURE,
        _DRONE_ONSET,
        f"the pressure falls by {_PRESSURE_DRIFT:g} Pa/s, as in a climb of 0.5 m/s",
        _falling_pressure,
    ),
}
FAULTS = ROVER_FAULTS | DRONE_FAULTS
