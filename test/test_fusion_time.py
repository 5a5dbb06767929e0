"""However messages are delivered and whatever the clocks do, the output stays right and fresh."""

import cmath
import math
from collections import deque

import numpy as np
import pytest
from drives import NO_FIXES, PRECISE, START, Run, moments, planar, rover_fusion, spoil, yaw_of

from iwakf_ros.fusion.filter import Filter
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.pacing import Pacing
from iwakf_ros.localization.problems import ProblemKind
from iwakf_ros.localization.troubles import problems
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS

EXACT = {
    **PRECISE,
    **dict.fromkeys(("gyro_bias", "wheel_scale", "wheel_turn_scale"), 0.0),
    "wheel_turn_noise": 1e-3,
    "rest": 1.0,
}
ALL = IMU, WHEELS, FIXES
TICK = 0.1


# Each trouble takes a reading's time, and returns when it arrives and how it is stamped.
def punctual(t):
    return t, t


def backlog(delay, begin, end):
    return lambda t: (min(t + delay, end) if begin <= t < end else t, t)


def clock(offset, begin=0.0, end=math.inf):
    return lambda t: (t, t + offset * (begin <= t < end))


def jitter(most, random):
    return lambda t: (t + random.uniform(0, most), t)


def bursts(period):
    return lambda t: (math.ceil(t / period) * period, t)


def at(seconds):
    return START + round(seconds * 1e9)


class Live:
    """A drive that is delivered to the filter, and what a node would have published."""

    def __init__(self, trouble, victims, seconds=26, world="odom", **settings):
        self.drive = moments(seconds, **EXACT)
        fusion = rover_fusion(
            frequency=1 / TICK,
            sensor_timeout=0.0,
            **(NO_FIXES if world == "odom" else {}) | settings,
        )
        self.fusion, pacing, self.poses, self.ages = fusion, Pacing(fusion), [], []
        self.problems = set()
        pending = deque(self._messages(trouble, victims, len(fusion.inputs)))
        for moment in self.drive:
            while pending and pending[0][0] <= moment.stamp:
                received, index, measured = pending.popleft()
                fusion.add(index, measured, received)
            fusion.fuse(fusion.clock.advance(moment.stamp))
            if pose := pacing.estimate(moment.stamp):
                self.poses.append(pose)
            if moment.stamp > at(4):
                self.ages.append(abs(moment.stamp - self.poses[-1].stamp) / 1e9)
                for index in range(len(fusion.inputs)):
                    self.problems |= {(index, problem.kind) for problem in problems(fusion, index)}

    def _messages(self, trouble, victims, inputs):
        found = []
        for moment in self.drive:
            for index, measured in moment.said:
                t = (moment.stamp - START) / 1e9
                own = trouble.get(index) if isinstance(trouble, dict) else trouble
                arrival, stamp = own(t) if index in victims else (t, t)
                found += [(at(arrival), index, measured._replace(stamp=at(stamp)))] * (
                    index < inputs
                )
        return sorted(found, key=lambda item: item[:2])

    def truth(self, pose):
        return self.drive[min(round((pose.stamp - START) / 1e8), len(self.drive) - 1)].pose

    def error(self):
        return math.dist(self.poses[-1].transform.shift, self.truth(self.poses[-1]).shift)

    def motion_error(self, first):
        """Return the error of the way from one published pose to the last."""
        ends = self.poses[first], self.poses[-1]
        own, true = way(*(pose.transform for pose in ends)), way(*map(self.truth, ends))
        return abs(own - true)

    def fastest_step(self):
        places = np.array([pose.transform.shift for pose in self.poses])
        seconds = np.diff([pose.stamp for pose in self.poses]) / 1e9
        return (np.linalg.norm(np.diff(places, axis=0), axis=1) / seconds).max()

    def blamed(self, kind):
        return {index for index, found in self.problems if found is kind}


def way(first, last):
    step = complex(*np.subtract(last.shift, first.shift)[:2])
    return step * cmath.exp(-1j * yaw_of(first))


def random_trouble(random):
    begin, size = random.uniform(5, 8), math.exp(random.uniform(math.log(0.3), math.log(4)))
    offset = random.choice([-1, 1]) * random.choice([2.0, 7.0, 37.0]) * random.uniform(1, 1.2)
    kinds = {
        "backlog": backlog(size, begin, begin + size * random.uniform(1, 1.7)),
        "steady delay": backlog(size / 4, 0, math.inf),
        "jitter": jitter(size / 4, random),
        "bursts": bursts(size / 4),
        "wrong clock": clock(offset),
        "clock steps": clock(offset, begin),
        "clock is set right": clock(offset, 0, begin),
    }
    name = list(kinds)[random.randint(len(kinds))]
    return name, kinds[name]


@pytest.mark.parametrize("seed", range(24))
def test_any_delivery_keeps_the_output_fresh_continuous_and_right(seed):
    random = np.random.RandomState(seed)
    (name, trouble), world = random_trouble(random), random.choice(["odom", "map"])
    victims = [(IMU,), (WHEELS,), ALL][random.randint(3)]
    live = Live(trouble, victims, world=world)
    counts, case = live.fusion.counts(), (name, world, victims)
    assert max(live.ages) < TICK * 1.01, case
    assert np.all(np.diff([pose.stamp for pose in live.poses]) > 0), case
    assert live.fusion.starts == 1, case
    assert not counts["wild_stamp"] + counts["late_stamp"], case
    assert live.blamed(ProblemKind.CLOCK) <= set(victims if "clock" in name else ()), case
    if world == "odom":
        assert live.fastest_step() < 2.2, case
        assert live.motion_error(-40) < 0.4, case
    else:
        assert live.error() < 0.4, case


@pytest.mark.parametrize("victims", [(WHEELS,), ALL])
def test_a_backlog_loses_no_distance_and_is_reported(victims):
    live = Live(backlog(2, 8, 12), victims)
    assert planar(live.poses[-1]) == pytest.approx(planar(Live(punctual, ()).poses[-1]), abs=1e-3)
    assert live.blamed(ProblemKind.LATE) == set(victims) - {FIXES}
    assert live.fusion.counts()["late_message"] >= 20
    assert not problems(live.fusion, WHEELS)


def test_what_is_too_late_is_counted_and_its_sensor_is_used_again():
    live = Live(backlog(12, 3, 18), (WHEELS,), seconds=40, world="map")
    assert live.fusion.counts()["late_stamp"] >= 30
    assert live.fusion.heard[WHEELS].stamp == live.drive[-1].stamp
    assert live.error() < 0.2


def test_a_long_backlog_is_no_clock():
    live = Live(backlog(2, 4, 38), ALL, seconds=50)
    assert live.motion_error(0) < 0.5
    assert not live.blamed(ProblemKind.CLOCK)


def test_a_clock_that_is_slewed_right_loses_its_offset():
    live = Live(lambda t: (t, t + max(0.0, 2 - 0.1 * t)), (WHEELS,))
    assert live.fusion.heard[WHEELS].offset == 0


def test_a_sensor_that_starts_in_a_backlog_gets_its_own_stamps_back():
    live = Live(backlog(2, 0, 8), (WHEELS,))
    assert live.fusion.heard[WHEELS].offset == 0
    assert live.motion_error(-60) < 0.1


@pytest.mark.parametrize("sensor", [IMU, WHEELS])
@pytest.mark.parametrize("seconds", [0.5, 3, -3, -1_699_999_000])
def test_a_sensor_with_a_clock_of_its_own(sensor, seconds):
    live = Live(clock(seconds), (sensor,), seconds=12)
    offsets = {index: last.offset for index, last in live.fusion.heard.items() if last.offset}
    assert offsets == {sensor: pytest.approx(seconds * 1e9, abs=1e6)}
    assert max(live.ages) < TICK
    assert live.motion_error(10) < 0.2


def test_a_late_localizer_is_fused_in_batches_at_its_stamps(monkeypatch):
    steps, step = [], Filter._step
    monkeypatch.setattr(Filter, "_step", lambda *given: (steps.append(1), step(*given)))
    Live(punctual, (), world="map")
    on_time, live = len(steps), Live(backlog(2, 0, math.inf), (FIXES,), world="map")
    assert len(steps) - on_time < 4 * on_time
    assert live.error() < 0.15
    assert "history_length" in problems(live.fusion, FIXES)[0].text
    assert not Live(backlog(2, 0, 9), (FIXES,), 6, "map", history_length=3.0).blamed(
        ProblemKind.LATE
    )


@pytest.mark.parametrize("age", [4, 9, 600])
def test_the_first_pose_of_a_localizer_may_be_old(age):
    fusion, drive = rover_fusion(), spoil(moments(8), FIXES, 0, 8, lambda m: None)
    drive[50].said.append((FIXES, Measured(drive[50].stamp - age * 10**9, (20.0, 5.0, 0.0))))
    assert Run(fusion, drive).poses[-1].transform.shift == pytest.approx((20, 5, 0), abs=0.1)


def test_a_short_gap_is_bridged_and_counted():
    drive = moments(16, **EXACT, winding=0.0)
    for sensor in (IMU, WHEELS):
        spoil(drive, sensor, 6, 8.8, lambda m: None)
    run = Run(rover_fusion(**NO_FIXES), drive)
    driven = math.dist(drive[0].pose.shift, drive[-1].pose.shift)
    assert run.poses[-1].transform.shift[0] == pytest.approx(driven, abs=0.4)
    assert run.fusion.counts()["dropout"] == 1


def play(fusion, drive, received):
    for moment in drive:
        for index, measured in moment.said[: len(fusion.inputs)]:
            fusion.add(index, measured, received(moment.stamp))


@pytest.mark.parametrize("rate", [0.3, 1, 5, 1000])
def test_a_bag_without_its_clock_keeps_its_stamps(rate):
    fusion, drive = rover_fusion(), moments(12, **EXACT)
    play(fusion, drive, lambda stamp: at(86_400) + round((stamp - START) / rate))
    assert (fusion.newest, fusion.clock.live) == (drive[-1].stamp, False)
    assert not +fusion.counts()


@pytest.mark.parametrize("offset", [18, -30])
def test_a_sparse_sensor_with_a_wrong_clock_does_not_take_over_a_bag(offset):
    fusion, drive = rover_fusion(), moments(16, **EXACT, fix_hz=0.5)
    spoil(drive, FIXES, 5, 16, lambda m: m._replace(stamp=m.stamp + offset * 10**9))
    play(fusion, drive, lambda stamp: stamp + 5000 * 10**9)
    assert (fusion.newest, fusion.starts) == (drive[-1].stamp, 1)
    assert fusion.heard[FIXES].offset == pytest.approx(offset * 1e9)


def test_one_bad_stamp_of_a_lone_sensor_restarts_nothing():
    fusion, drive = rover_fusion(imu0="", **NO_FIXES), moments(12, **EXACT)
    spoil(drive, WHEELS, 5, 5.05, lambda m: m._replace(stamp=m.stamp + 8 * 10**9))
    for moment in drive:
        fusion.add(0, dict(moment.said)[WHEELS], moment.stamp + 5000 * 10**9)
    assert (fusion.starts, fusion.counts()["wild_stamp"]) == (1, 1)


def test_a_simulator_may_outrun_the_wall_clock():
    fusion, drive = rover_fusion(), moments(12, **EXACT)
    play(fusion, drive, lambda stamp: START + (stamp - START) // 20)
    assert fusion.newest == drive[-1].stamp
    assert not any(last.offset for last in fusion.heard.values())


def test_a_queue_that_is_emptied_first_is_no_clock():
    fusion, drive = rover_fusion(), moments(20)
    said = [[m for moment in drive for i, m in moment.said if i == k] for k in range(3)]
    for turn in range(200):
        for index, messages in enumerate(said):
            for measured in messages[turn : turn + 1]:
                fusion.add(index, measured, at(86_400 + turn / 50))
    assert not any(last.offset for last in fusion.heard.values())
    fusion.catch_up()
    assert planar(fusion.estimate(0)) == planar(Run(rover_fusion(), drive).poses[-1])


@pytest.mark.parametrize("seconds", [3, 30])
@pytest.mark.parametrize("with_clock", [True, False])
def test_a_bag_that_loops_starts_over_with_what_was_learned(seconds, with_clock):
    fusion = rover_fusion(**NO_FIXES)
    fusion.clock.simulated = with_clock
    for lap, length in enumerate((seconds, 2)):
        lag = 0 if with_clock else (86_400 + lap * seconds) * 10**9
        play(fusion, moments(length), lambda stamp, lag=lag: stamp + lag)
    assert (fusion.counts()["time_reset"], fusion.newest) == (1, at(1.9))
    assert fusion.estimate(0).transform.shift == (0, 0, 0)
    assert fusion.stored()["imu0"]["wz_bias"] == pytest.approx(0.01, abs=0.004)


@pytest.mark.parametrize("seconds", [-3600, -3, 4, 12, 3600])
def test_a_wall_clock_that_is_set_does_not_move_the_robot(seconds):
    fusion, drive = rover_fusion(**NO_FIXES), moments(16, **EXACT)
    wanted = Run(rover_fusion(**NO_FIXES), drive).poses[-1]
    for moment in drive:
        stamp = moment.stamp - seconds * 10**9 * (moment.stamp > at(12))
        if seconds < 0 and moment.stamp == at(12.1):
            fusion.fuse(fusion.clock.skip_to(stamp))
        for index, measured in moment.said:
            fusion.add(index, measured._replace(stamp=stamp), stamp)
    assert fusion.counts()["clock_step"] == 1
    assert planar(fusion.estimate(0)) == pytest.approx(planar(wanted), abs=0.2)


@pytest.mark.parametrize("is_first", [True, False])
def test_a_set_pose_of_any_variance_leaves_a_sound_covariance(is_first):
    fusion, drive = rover_fusion(**NO_FIXES), moments(8, **EXACT)
    Run(fusion, drive[: 30 * (not is_first)])
    fusion.set_pose(Transform((1.0, 2.0, 0.0)), (1e20,) * 6)
    covariance = Run(fusion, drive[30:]).poses[-1].covariance
    assert covariance[0, 0] > 1e5
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_slightly_late_wheels_do_not_wait_for_the_batches_of_a_late_localizer():
    troubles = {WHEELS: backlog(0.1, 0, math.inf), FIXES: backlog(3, 0, math.inf)}
    live = Live(troubles, (WHEELS, FIXES), world="map")
    errors = [math.dist(p.transform.shift, live.truth(p).shift) for p in live.poses[-80:]]
    assert max(errors) < 0.3
