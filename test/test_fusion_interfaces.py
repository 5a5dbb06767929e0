"""Each kind of input alone, in the plane and in space, as robot_localization tests its own."""

import math

import numpy as np
import pytest
from drives import START, config, fusion_of

from iwakf_ros.geometry.rotation import to_angles
from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.settings import VARIABLES

STILL, QUARTER = (0.0, 0.0, 0.0), math.pi / 2
POSE, TWIST = VARIABLES[:6], VARIABLES[6:12]
both_modes = pytest.mark.parametrize("flat", [False, True])


class Filter:
    """Inputs by name with their variables, and the time."""

    def __init__(self, flat, differential=(), **inputs):
        given = {name: name for name in inputs} | {f"{n}_differential": True for n in differential}
        given |= {f"{name}_config": config(*variables) for name, variables in inputs.items()}
        self.fusion, self.stamp = fusion_of(two_d_mode=flat, **given), START
        self.kept = np.array([1, 1, not flat])

    def send(self, name, count, hz=20, variance=1e-6, **fields):
        """Send messages whose fields may be functions of their number, and return the estimate."""
        index = [source.name for source in self.fusion.inputs].index(name)
        for k in range(count):
            self.stamp += 10**9 // hz
            values = {key: f(k + 1) if callable(f) else f for key, f in fields.items()}
            self.fusion.add(index, Measured(self.stamp, variances=(variance,) * 15, **values))
            pose = self.fusion.estimate(0)
        return pose


@both_modes
@pytest.mark.parametrize(("name", "variance"), [("odom0", 2.0), ("pose0", 1e-6)])
def test_only_the_selected_part_of_a_position_is_taken(flat, name, variance):
    ours = Filter(flat, **{name: ("x", "z")})
    pose = ours.send(name, 50, variance=variance, position=(20.0, 10.0, -40.0))
    assert pose.transform.shift == pytest.approx(ours.kept * (20, 0, -40), abs=0.01)
    assert (np.diag(pose.covariance)[:3] < (0.5, 0.25, 0.6)).all()


@both_modes
@pytest.mark.parametrize("name", ["odom0", "twist0"])
@pytest.mark.parametrize("speed", np.eye(3) * 5)
def test_a_speed_along_any_axis(flat, name, speed):
    ours = Filter(flat, **{name: TWIST})
    pose = ours.send(name, 400, linear=tuple(speed), angular=STILL)
    assert pose.transform.shift == pytest.approx(ours.kept * speed * 20, abs=0.5)
    assert pose.twist[:3] == pytest.approx(ours.kept * speed, abs=0.01)


@pytest.mark.parametrize("name", ["odom0", "twist0"])
def test_turns_about_the_robots_own_axes_add_up(name):
    ours = Filter(False, **{name: TWIST})
    ours.send(name, 100, linear=STILL, angular=(-QUARTER / 5, 0.0, 0.0))
    ours.send(name, 100, linear=STILL, angular=(0.0, QUARTER / 5, 0.0))
    pose = ours.send(name, 100, linear=(3.0, 0.0, 0.0), angular=STILL)
    assert pose.transform.shift == pytest.approx((0, -15, 0), abs=0.5)


@both_modes
def test_an_orientation(flat):
    angles = QUARTER / 2, -QUARTER / 2, QUARTER
    pose = Filter(flat, imu0=POSE[3:]).send("imu0", 50, angles=angles)
    wanted = (0, 0, QUARTER) if flat else angles
    assert to_angles(pose.transform.turn) == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("rate", np.eye(3))
def test_a_turn_rate(rate):
    pose = Filter(False, imu0=TWIST[3:]).send("imu0", 51, hz=50, angular=tuple(rate))
    assert to_angles(pose.transform.turn) == pytest.approx(rate, abs=0.01)
    assert np.diag(pose.covariance)[9:].max() < 1e-3
    assert np.diag(pose.covariance)[3:6].max() < 0.1


@both_modes
def test_an_acceleration_without_gravity(flat):
    ours = Filter(flat, imu0=VARIABLES[12:])
    ours.send("imu0", 50, hz=50, force=(1.0, -1.0, 1.0))
    pose = ours.send("imu0", 50, hz=50, force=STILL)
    assert pose.twist[:3] == pytest.approx(ours.kept * (1, -1, 1), abs=0.1)
    assert pose.transform.shift == pytest.approx(ours.kept * (1.5, -1.5, 1.5), abs=0.1)


@both_modes
@pytest.mark.parametrize("name", ["odom0", "pose0"])
def test_a_differential_position(flat, name):
    ours, start = Filter(flat, [name], **{name: POSE}), np.array([20.0, 10.0, -40.0])
    assert ours.send(name, 10, 10, position=tuple(start), angles=STILL).transform.shift == STILL
    way = np.array([0.01, 0.02, -0.03])
    pose = ours.send(name, 100, 10, position=lambda k: tuple(start + k * way), angles=STILL)
    assert pose.transform.shift == pytest.approx(ours.kept * way * 100, abs=0.05)


def test_a_differential_orientation_goes_on_from_an_absolute_one():
    ours = Filter(False, ["imu2"], imu0=POSE[3:], imu1=TWIST[3:], imu2=POSE[3:])
    roll, pitch, yaw = QUARTER, -math.pi, -QUARTER / 2
    for _ in range(10):
        ours.send("imu0", 1, angles=(roll, pitch, yaw))
        ours.send("imu1", 1, angular=STILL)
    ours.send("imu2", 10, 10, angles=(roll, pitch, yaw))
    ours.send("imu2", 100, 10, angles=lambda k: (roll, pitch, yaw - 0.015 * k * QUARTER))
    pose = ours.send("imu2", 100, 10, angles=lambda k: (roll + k * QUARTER / 100, pitch, -math.pi))
    assert to_angles(pose.transform.turn) == pytest.approx(STILL, abs=0.2)
