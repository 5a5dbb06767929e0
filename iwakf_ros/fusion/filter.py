"""The filter: rate sensors predict the bank, and aids correct it, in the order of their stamps."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion import (
    covariance,
    gating,
    kalman,
    latency,
    output,
    pseudo_measurements,
    standstill,
    start,
)
from iwakf_ros.fusion.aid import Aid, AidKey, create_aid, key_of
from iwakf_ros.fusion.calibrations import Estimated
from iwakf_ros.fusion.constants import CONSTANTS, Constants
from iwakf_ros.fusion.correction import Context, correct
from iwakf_ros.fusion.mixture import Mixture, diverged_rows, forget, match_moments
from iwakf_ros.fusion.motion import inertial, wheeled
from iwakf_ros.fusion.motion.mode import initial_mode, next_mode
from iwakf_ros.fusion.motion.step import Step, lowpass_variance_reduction
from iwakf_ros.fusion.pseudo_measurements import TIME_TOLERANCE
from iwakf_ros.fusion.rates import PRIOR_NAMES, Channel, Rates
from iwakf_ros.fusion.readings import (
    ANGULAR,
    HEADING_KINDS,
    POSITION_KINDS,
    Kind,
    Pose,
    Reading,
    Source,
    tick,
)
from iwakf_ros.fusion.snapshot import snapshot
from iwakf_ros.fusion.state import MOTION_SIZE, YAW, Bank, Z, initial_bank
from iwakf_ros.fusion.status import SourceStatus, collect_status
from iwakf_ros.geometry.frames import IDENTITY, Transform


@dataclass
class Setup:
    """A filter's configuration. All its copies share one instance."""

    flat: bool = True
    """Whether the motion is confined to the plane."""
    continuous: bool = False
    """Whether the output is the odom frame's, which must not jump."""
    start: Transform = IDENTITY
    """The initial pose."""
    twist: tuple[float, ...] = (0.0,) * 6
    """The initial twist."""
    known: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    """For each sensor, what an earlier run learned."""
    frozen: bool = False
    """Whether the aids' noise and the model probabilities are held fixed."""
    constants: Constants = CONSTANTS
    awaits_fix: bool = False
    """Whether the position is unknown until a fix or a set pose gives it."""
    tabulated: bool = False
    """Whether the readings are rows of a table, instead of messages. See `latency.py`."""


class Filter:
    """The bank and its sensors. A sensor's states are added at its first reading.

    Only this class assigns its attributes. All are immutable records, except for the few that
    `copy` duplicates.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, self.constants = setup, setup.constants
        self.stamp = -(2**63)
        """The newest stamp that has been taken."""
        self.time = -math.inf
        """The seconds from the first stamp to the bank's last step."""
        self._first_stamp = 0

        self.bank = initial_bank(self.constants, setup.start, setup.twist)
        self.rates = Rates(self.constants)
        self._aids: dict[AidKey, Aid] = {}
        self._mode = initial_mode(setup.flat, setup.twist)
        self._initialization = start.Initialization()
        self._preintegral = inertial.Preintegral()
        self._standstill = standstill.Standstill()
        self._window = pseudo_measurements.Window({})
        self._continuity = output.Continuity()
        self._events: Counter[tuple[int, str]] = Counter()
        self.prediction = setup.start, list(setup.twist)
        """The mean pose and twist at the last step, before its aids."""
        self._lowpass_reduction = [0.0] * len(setup.twist)
        self._noise_rate: Array = np.zeros((MOTION_SIZE, MOTION_SIZE))
        """The mean process noise per second in the last prediction."""

        self._update_mixture()

    def copy(self) -> "Filter":
        """Return an independent copy. It shares all arrays, so it is cheap."""
        other = snapshot(self)
        vars(other).update(
            rates=self.rates.copy(),
            _aids=self._aids.copy(),
            _events=self._events.copy(),
        )
        return other

    def take(self, readings: Sequence[Reading]) -> bool:
        """Take all readings of one stamp. Return whether the bank has stepped."""
        self.stamp, previous_step = readings[0].stamp, self.time
        if not self.started:
            self._first_stamp, self.time = self.stamp, 0.0
        constants, time = self.constants, self.seconds(self.stamp)
        self._step_to_timeouts(time)
        aiding = []
        for reading in readings:
            if self._is_rate(reading.kind):
                self._add_rate(reading, time)
            elif not self._is_too_soon(reading, time):
                aiding.append(reading)
        longest = constants.inertial_step if self._mode.inertial else constants.wheeled_step
        if aiding or time - self.time >= longest - TIME_TOLERANCE:
            self._step(time, aiding)
        return self.time != previous_step

    def estimate(self, stamp: int) -> Pose:
        """Return the pose at the newest stamp, or predicted to a later one."""
        time = self.seconds(stamp)
        if stamp > self.stamp and time - self.time > self.constants.max_extrapolation:
            ahead = self.copy()
            ahead.take([tick(stamp)])
            return ahead.estimate(stamp)
        step, (offset, resets) = self._measured_step(time), self._continuity
        pose, twist = self._extrapolate(step)
        pose = output.published_pose(pose, twist, self.rate_latency, offset)
        if self.attitude_only:
            origin = self.setup.start
            pose, twist = output.without_translation(pose, twist, origin, self._initialization)
        P = self._covariance_after(max(step.dt, 0.0))
        return Pose(stamp, pose, tuple(twist), P, resets, step.resting)

    def extrapolate(self, time: float) -> tuple[Transform, list[float]]:
        """Return the mixture's mean pose and twist at a time since the bank's last step."""
        return self._extrapolate(self._measured_step(time))

    def start_tape(self) -> None:
        """Record the operations on the bank from now on, and drop any earlier record."""
        self.bank = self.bank._replace(tape=())

    def mixture_of(self, bank: Bank) -> Mixture:
        """Return the mixture of a bank in this filter's situation, such as its smoothed bank."""
        return self._match_moments(bank, self.located)

    def seconds(self, stamp: int) -> float:
        """Return a stamp on the scale of `time`."""
        return (stamp - self._first_stamp) / 1e9

    # What diagnostics and reports may read.

    @property
    def started(self) -> bool:
        """Whether it has taken any reading."""
        return self.time > -math.inf

    @property
    def located(self) -> bool:
        """Whether an aid has initialized x or y."""
        return self._initialization.located

    @property
    def has_height(self) -> bool:
        """Whether an aid has initialized z."""
        return Z in self._initialization.states

    @property
    def has_heading(self) -> bool:
        """Whether an aid, or the motion between fixes, has shown the heading."""
        return YAW in self._initialization.states

    @property
    def resets(self) -> int:
        """See `Pose.resets`."""
        return self._continuity.resets

    @property
    def attitude_only(self) -> bool:
        """Whether an IMU is the only source of position, so that none is published."""
        return output.is_attitude_only(self._mode, self._initialization)

    def status(self, sensor: int) -> dict[Source, SourceStatus]:
        """Return the status of each source of one sensor that it has fused."""
        return collect_status(self.rates, self._aids.values(), self.mixture, sensor)

    def event_counts(self, sensor: int | None = None) -> Counter[str]:
        """Return the numbers of outliers, relocations and dropouts of one sensor, or of all."""
        counts: Counter[str] = Counter()
        for (owner, event), count in self._events.items():
            if sensor in (None, owner):
                counts[event] += count
        return counts

    def calibrations(self, sensor: int, mixture: Mixture | None = None) -> dict[str, Estimated]:
        """Return a sensor's calibrations and delays by stored name, now or in another mixture."""
        mixture, found = mixture or self.mixture, dict[str, Estimated]()
        for channel in self._channels_of(sensor):
            found |= channel.calibrations(mixture)
        for aid in self._aids_of(sensor):
            found |= aid.calibrations(mixture, self.constants)
        return found

    def learned(self, sensor: int) -> dict[str, float]:
        """Return a sensor's well-observed calibration and noise parameters, by stored name."""
        found = {name: item.value for name, item in self.calibrations(sensor).items() if item.shown}
        for channel in self._channels_of(sensor):
            found |= channel.learned_noise()
        for aid in self._aids_of(sensor):
            found |= aid.learned_noise(self.bank, self.mixture)
        return found

    def _channels_of(self, sensor: int) -> list[Channel]:
        return [channel for channel in self.rates.channels.values() if channel.sensor == sensor]

    def _aids_of(self, sensor: int) -> list[Aid]:
        own = (aid for aid in self._aids.values() if aid.model.sensor == sensor)
        return [aid for aid in own if aid.model.kind is not Kind.AGREEMENT]

    # One step.

    def _step(self, time: float, readings: list[Reading]) -> None:
        """Predict the bank to a time, correct it with that time's aids, and update the output."""
        step, initialized = self._measured_step(time), self._initialization.states
        predicted, twist = self.prediction = self._predict(step)
        derived = self._pseudo_measurements(step, predicted, twist)
        self.rates.begin_step(time)
        self.time, self._preintegral = time, inertial.Preintegral()

        prior, jumped, was_set = self.bank, False, False
        # Positions come last, because their lever arm and latency need the attitude.
        for reading in (*derived, *sorted(readings, key=lambda r: r.kind in POSITION_KINDS)):
            if reading.kind is Kind.SET_POSE:
                self._set_pose(reading)
                was_set = True
            else:
                jumped |= self._fuse(reading, step)

        if readings and self._mode.inertial:
            self.bank = latency.keep_unobservable(prior, self.bank, self._aids.values())
        self._update_mode()
        self._find_heading()
        self._update_mixture()
        if not self._window.duration:  # Once in each window is often enough.
            self._restart_diverged_members()
        newly_initialized = self._initialization.states - initialized
        self._update_output(output.Correction(predicted, twist, newly_initialized, jumped, was_set))

    def _step_to_timeouts(self, time: float) -> None:
        """Step to each instant before `time` at which a silent channel times out."""
        while time > self.time + self.constants.min_expiry_step:
            expiry = self.rates.next_expiry()
            if expiry >= time:
                break
            self._step(max(expiry, self.time), [])

    # Rates and prediction.

    def _is_rate(self, kind: Kind) -> bool:
        return kind in PRIOR_NAMES and not (self._mode.inertial and kind is Kind.VELOCITY)

    def _add_rate(self, reading: Reading, time: float) -> None:
        if (reading.arm or reading.in_world) and reading.kind in (Kind.SPEED, Kind.VELOCITY):
            pose, twist = wheeled.extrapolate(self.mixture, self._measured_step(time))
            pose = self._continuity.offset.apply(pose)
            reading = wheeled.speed_at_origin(reading, pose, twist[ANGULAR])
        if starts_channel := self.rates.starts_channel(reading):
            self._step(time, [])  # A channel is live for a whole step or not at all.
            if self.rates.bridge(reading, time, self._mode.stopping):
                self._events[reading.sensor, "dropout"] += reading.kind in (
                    Kind.SPEED,
                    Kind.VELOCITY,
                )
            known = self.setup.known.get(reading.sensor, {})
            self.bank = self.rates.create_channels(self.bank, reading, known)
            if reading.kind is Kind.SPEED:
                self._mode = self._mode._replace(has_wheels=True)
        if reading.kind is Kind.ACCELEROMETER:
            self._preintegrate(reading, time)
        self.rates.add(reading, time)
        if starts_channel:
            self._update_mode()
            self._update_mixture()

    def _preintegrate(self, reading: Reading, time: float) -> None:
        gravity = 0.0 if reading.weightless or self.setup.flat else self.constants.gravity
        if gravity != self._mode.gravity:
            self._mode = self._mode._replace(gravity=gravity)
        if self._mode.inertial:
            self._preintegral = self._preintegral.add_reading(reading, self.rates, time, self.time)

    def _measured_step(self, time: float) -> Step:
        """Return what the rate sensors have measured from the last step to a time."""
        dt, parts, mode = time - self.time, self.rates.contributions(time), self._mode
        if not parts:
            dt = min(dt, self.constants.max_unmeasured_step)
        if mode.coasting:
            return Step(dt, parts, mode.free, mode.flat, coasting=True)
        if mode.inertial:
            coning, sculling = self._preintegral.corrections()
            return Step(dt, parts, mode.free, mode.flat, False, mode.gravity, coning, sculling)
        step = Step(dt, parts, mode.free, mode.flat)
        if standstill.is_resting(self._standstill, step, time, self.mixture, self.constants):
            return step._replace(resting=True)
        return step

    def _predict(self, step: Step) -> tuple[Transform, list[float]]:
        """Predict the bank, and return the predicted mean pose and twist."""
        model = inertial if self._mode.inertial else wheeled
        transition = model.transition(self.bank, step)
        self._lowpass_reduction = lowpass_variance_reduction(step)
        if step.dt:
            self._noise_rate = self.mixture.mean_matrix(transition.Q) / step.dt
        bank = kalman.predict(self.bank, transition, step.dt)
        if not self.setup.frozen:
            bank = forget(bank, step.dt)
        self.bank, self._standstill = standstill.add_step(
            bank, self._standstill, step, self._mode.constraints
        )
        return self._extrapolate(step)

    def _extrapolate(self, step: Step) -> tuple[Transform, list[float]]:
        return (inertial if self._mode.inertial else wheeled).extrapolate(self.mixture, step)

    def _pseudo_measurements(
        self, step: Step, pose: Transform, twist: list[float]
    ) -> list[Reading]:
        self._window = pseudo_measurements.add_step(
            self._window, step, self.mixture, pose, self._mode
        )
        if self._window.duration < self.constants.pseudo_measurement_window - TIME_TOLERANCE:
            return []
        aids, initialized = self._aids.values(), self._initialization.states
        self._window, readings = pseudo_measurements.close_window(
            self._window, step, pose, twist, self._mode, self.rates, aids, initialized
        )
        return readings

    def _update_mode(self) -> None:
        previous, initialized = self._mode, self._initialization.states
        self._mode = next_mode(
            previous, self.rates, self._aids.values(), initialized, self.time, self.constants
        )
        if self._mode.inertial and not previous.ever_inertial:
            self.bank = start.start_inertial(
                self.bank, self._mode, self.rates, self.mixture, self._initialization
            )

    # Aids.

    def _is_too_soon(self, reading: Reading, time: float) -> bool:
        aid = self._aids.get(key_of(reading))
        return aid is not None and gating.is_too_soon(aid, time, self.constants)

    def _fuse(self, reading: Reading, step: Step) -> bool:
        """Fuse an aid's reading. Return whether the position or heading has jumped to it."""
        key, time = key_of(reading), self.time
        if key not in self._aids:
            self._add_aid(key, reading)
        aid, others = self._aids[key], [aid for k, aid in self._aids.items() if k != key]

        track = gating.follow_track(aid, reading, time)
        aid = aid._replace(track=track, timing=aid.timing._replace(received=time))
        if gating.is_stale(aid, step, self.constants):
            self._aids[key] = aid
            return False

        context, adapt = Context(time, self._mode, others), not self.setup.frozen
        self.bank, self._aids[key], accepted = correct(self.bank, aid, reading, context, adapt)
        return not accepted and self._handle_outlier(key, reading, context)

    def _add_aid(self, key: AidKey, reading: Reading) -> None:
        """Create an aid, and initialize from its first reading what nothing has observed yet."""
        if reading.kind in HEADING_KINDS:
            self._end_heading_search()
        known, others = self.setup.known.get(reading.sensor, {}), list(self._aids.values())
        has_heading = YAW in self._initialization.states
        self.bank, aid = create_aid(self.bank, reading, self.rates, known, has_heading, others)
        if start.needs_initialization(aid.model, others):
            self.bank, aid = start.reset_to_reading(self.bank, aid, reading, others, self.time)
            self._initialization = self._initialization.after_first_reading(aid.model)
            if aid.model.offset is None:
                self._continuity = self._continuity.after_reset()
        self._aids[key] = aid

    def _handle_outlier(self, key: AidKey, reading: Reading, context: Context) -> bool:
        """Count a rejected reading, and reset to it if it is due. Return as `_fuse` does."""
        aid, (time, mode, others) = self._aids[key], context
        observes_state = bool(aid.model.observed)
        self._events[reading.sensor, "outlier"] += observes_state
        if not observes_state:
            return False
        if not gating.should_reset(self.bank, aid, others, time, mode.inertial):
            return False
        self._events[reading.sensor, "relocation"] += 1
        bank, aid = start.reset_after_jump(self.bank, aid, reading, others, time, mode)
        self.bank, self._aids[key], _ = correct(bank, aid, reading, context, adapt=False)
        self._initialization = self._initialization.after_jump(aid.model, others)
        return reading.kind in POSITION_KINDS or reading.kind in HEADING_KINDS

    # The first heading, and a pose that is set.

    def _set_pose(self, reading: Reading) -> None:
        self._end_heading_search()
        self.bank, self._aids = start.set_pose(self.bank, self._aids, reading, self.time)
        self._initialization = self._initialization.after_set_pose()
        self._continuity = self._continuity.after_set_pose()

    def _find_heading(self) -> None:
        """Spread hypotheses of an unknown heading, or collapse them once they have converged."""
        bank, aids, initialization = self.bank, self._aids, self._initialization
        if bank.has_heading_hypotheses:
            if start.has_heading_converged(bank, self.mixture, self._mode.inertial):
                self.bank, self._aids = start.collapse_heading_hypotheses(bank, aids, self.mixture)
                self._initialization = initialization.after_alignment()
        elif start.needs_heading_hypotheses(initialization, self._mode, self.rates):
            has_heading = YAW in initialization.states
            self.bank, self._aids = start.spread_heading_hypotheses(bank, aids, has_heading)

    def _end_heading_search(self) -> None:
        """Collapse any heading hypotheses now, because a heading is about to be given."""
        if self.bank.has_heading_hypotheses:
            mixture = self._match_moments(self.bank, located=True)
            self.bank, self._aids = start.collapse_heading_hypotheses(
                self.bank, self._aids, mixture
            )

    def _restart_diverged_members(self) -> None:
        if self.bank.has_heading_hypotheses or self.setup.frozen:
            return
        if (diverged := diverged_rows(self.bank, self.mixture)).any():
            self.bank, self._aids = start.restart_rows(
                self.bank, self._aids, diverged, self.mixture
            )

    # The output.

    def _match_moments(self, bank: Bank, located: bool) -> Mixture:
        return match_moments(
            bank,
            located=located,
            inertial=self._mode.inertial,
            world_velocity=self._mode.constraints.world_velocity,
        )

    def _update_mixture(self) -> None:
        self.mixture = self.mixture_of(self.bank)
        """The bank's estimate at its last step."""
        self._growth: covariance.Growth | None = None
        """The published covariance since that step. It is computed when it is first needed."""
        self.rate_latency = latency.rate_latency(
            self.mixture, self._aids.values(), self.rates, self.setup.tabulated, self.constants
        )
        """The seconds by which the published pose is advanced."""

    def _update_output(self, correction: output.Correction) -> None:
        self._continuity = output.keep_continuous(
            self._continuity,
            correction,
            self.mixture,
            self._mode,
            self._initialization,
            odom_frame=self.setup.continuous,
            has_heading_hypotheses=self.bank.has_heading_hypotheses,
            constants=self.constants,
        )

    def situation(self) -> covariance.Situation:
        """Return what the published covariance depends on beside the mixture."""
        initialization, constants = self._initialization, self.constants
        return covariance.Situation(
            self._mode,
            initialization,
            [aid for aid in self._aids.values() if aid.is_active(self.time, constants)],
            self.bank.has_heading_hypotheses,
            self.setup.awaits_fix and not (initialization.located or initialization.was_set),
            self._lowpass_reduction,
            constants,
        )

    def _covariance_after(self, dt: float) -> Array:
        if self._growth is None:
            offset = self._continuity.offset
            P = covariance.published_covariance(self.mixture, offset, self.situation())
            self._growth = covariance.growth(P, self._noise_rate, self.mixture, offset)
        return self._growth.at(dt)
