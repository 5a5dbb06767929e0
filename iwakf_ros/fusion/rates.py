"""The sensors that drive the prediction: speeds, turn rates and accelerations.

Each axis of each sensor is a channel. A reading only updates its channels' integrals, in scalar
code. The bank takes the increments of those integrals at its next step.
"""

import math
from collections.abc import Container, Mapping
from typing import NamedTuple

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.calibrations import Estimated, estimated
from iwakf_ros.fusion.constants import Constants, RatePrior
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.readings import AXES, TURN_AXES, Kind, Reading
from iwakf_ros.fusion.snapshot import snapshot
from iwakf_ros.fusion.state import Bank, Hyperparameter, append_state

# The field of `Constants` that holds each kind's prior.
PRIOR_NAMES = {
    Kind.SPEED: "speed",
    Kind.VELOCITY: "speed",
    Kind.TURN_RATE: "turn_rate",
    Kind.GYRO: "gyro",
    Kind.FLYING_GYRO: "flying_gyro",
    Kind.ACCELEROMETER: "accelerometer",
}
# The kinds whose readings change too fast to be held longer when they are late.
_BRIEF_KINDS = frozenset((Kind.FLYING_GYRO, Kind.ACCELEROMETER))
# A lower bound on 1 + the scale state, wherever that is a divisor.
MIN_SCALE_FACTOR = 0.1

# A sensor and an index into `AXES`.
ChannelKey = tuple[int, int]


class Calibration(NamedTuple):
    """A channel's two states. The true rate is (1 + scale) times the reading, less the bias."""

    scale: int
    bias: int
    scale_prior_variance: Array
    """(members,)"""
    bias_prior_variance: Array
    """(members,)"""


class Channel:
    """One axis of one rate sensor. Only this module changes it. Times are in seconds."""

    def __init__(
        self, key: ChannelKey, prior: RatePrior, calibration: Calibration, constants: Constants
    ) -> None:
        self.sensor, self.axis = key
        self.prior, self.calibration, self._constants = prior, calibration, constants
        self.live = False
        """Whether its last reading has not timed out."""

        # The last reading, and the time of the last that was not zero.
        self.value, self.time, self.last_motion = 0.0, -math.inf, -math.inf
        self._delay = 0.0
        # Running statistics of the readings.
        self._count, self.period, self.white_variance = 0, 0.0, 0.0
        # The last change of the value, and the long-run noise with the readings behind it.
        self._change, self._noise_variance, self._noise_count = 0.0, 0.0, 0
        # The integral up to the last reading, and up to the bank's last step.
        self._integral = self._integral_at_step = 0.0
        self.impact_std = 0.0
        """The error that impacts have added to the integral since that step."""
        # What `bridge` adds to the integral when the channel restarts.
        self._missed = 0.0
        # The stated variance: the last, the running mean, and the highest since the last step.
        self._stated = self._usual_stated = self._peak_stated = 0.0
        # The value for the published twist, and the running mean of its error and absolute error.
        self.smoothed = self._mean_error = self._mean_absolute_error = 0.0
        # The share of the white variance that remains in that value.
        self._noise_share = 1.0

    @property
    def expiry(self) -> float:
        """The time at which its last reading times out."""
        constants = self._constants
        timeout = max(constants.rate_timeout, constants.rate_timeout_periods * self.period)
        return self.time + timeout + constants.late_rate_hold * self._delay

    def add(self, time: float, value: float, stated: float, span: float, delay: float) -> None:
        """Integrate a reading, unless it is a spike. See `Reading` for the other arguments."""
        constants, dt, change = self._constants, time - self.time, value - self.value
        if not self.live:
            self._restart(value, stated, span)
        elif self._is_spike(change, dt):
            return
        else:
            # The trapezoid rule, shifted by the time by which a sample precedes its stamp.
            covered = dt if span or not 0 < self.period < dt else self.period
            self._integral += self.value * dt + change * (dt + covered) / 2
            if abs(value) > self.prior.least_range and self._exceeds_noise(abs(change)):
                self.impact_std += constants.impact_error * abs(value) * dt
            self._smooth(value)
            self._measure_noise(change)
            self._raise_peak_variance(stated, time)
        if self._count:
            self._measure_period(dt)
        self.period = self.period or span
        zero = constants.standstill_max_rate
        if abs(value) > zero or abs(self.value) > zero:
            self.last_motion = time
        if stated and stated != self._usual_stated:
            # The mean rises only slowly, so that a burst of high variances stands out from it.
            usual = self._usual_stated or stated
            gain = constants.stated_variance_gain
            self._usual_stated = usual + gain * (min(stated, 1.02 * usual) - usual)
        self.time, self.value, self._stated, self._delay = time, value, stated, delay
        self._count += 1

    def bridge(self, time: float, value: float, stopping_time: float) -> None:
        """Before the reading that ends a silence, make up for the motion that was not assumed.

        The robot was taken to stop. If it moves the same way at both ends of a short silence, it
        has more likely gone on, at no less than the slower of the two rates.
        """
        silence = time - self.time
        if silence < self._constants.max_bridged_gap and value * self.value > 0:
            held = self.expiry - self.time
            assumed = held + stopping_time * (1 - math.exp((held - silence) / stopping_time))
            missed = min(abs(value), abs(self.value)) * silence - abs(self.value) * assumed
            self._missed = math.copysign(max(missed, 0.0), value)

    def increment(self, time: float) -> float:
        """Return the integral from the bank's last step to a time, holding the last reading."""
        return self._integral + self.value * (time - self.time) - self._integral_at_step

    def begin_step(self, time: float) -> None:
        """Start the next increment at a time, and time out if the last reading is too old."""
        self._integral_at_step += self.increment(time)
        self._peak_stated, self.impact_std, self.live = self._stated, 0.0, time < self.expiry

    def has_moved(self, since: float) -> bool:
        """Return whether it has read anything but zero since a time."""
        return self.last_motion > since or abs(self.value) > self._constants.standstill_max_rate

    def weight(self, time: float) -> float:
        """Return its inverse-variance weight among the channels of its axis."""
        constants, stale = self._constants, self._stale_variance(time)
        variance = max(self.white_variance, self._peak_stated, stale) + constants.min_rate_variance
        preference = constants.inertial_weight if self.prior.inertial and not stale else 1.0
        return preference / (variance * (self.period or constants.default_rate_period))

    def smoothed_variance(self) -> float:
        """Return the variance of `smoothed`: the noise that it lets through, and its lag."""
        return self._noise_share * self.white_variance + self._mean_error**2

    def excess_variance(self) -> float:
        """Return the stated variance beyond twice its usual value, which Q does not cover."""
        return max(self._peak_stated - 2 * self._usual_stated, 0.0)

    def widen_scale_prior(self, variance: float) -> None:
        """Record that a variance has been added to its scale state's prior."""
        widened = self.calibration.scale_prior_variance + variance
        self.calibration = self.calibration._replace(scale_prior_variance=widened)

    def calibrations(self, mixture: Mixture) -> dict[str, Estimated]:
        """Return its scale and bias, as in: reading = (1 + scale) truth + bias."""
        scale_state, bias_state, scale_prior, bias_prior = self.calibration
        ratio, name = self._constants.learned_variance_ratio, AXES[self.axis]
        scale = estimated(mixture, scale_state, mixture.expectation(scale_prior), ratio)
        bias = estimated(mixture, bias_state, mixture.expectation(bias_prior), ratio)
        factor = max(1 + scale.value, MIN_SCALE_FACTOR)
        return {
            f"{name}_scale": Estimated(1 / factor - 1, scale.std / factor**2, scale.shown),
            f"{name}_bias": Estimated(bias.value / factor, bias.std / factor, bias.shown),
        }

    def learned_noise(self) -> dict[str, float]:
        """Return the standard deviation of one reading, once it has had enough of them."""
        if self._noise_count < self._constants.min_innovations_to_report:
            return {}
        return {f"{AXES[self.axis]}_noise": math.sqrt(self._noise_variance)}

    # These run for every sample of an IMU, where a comparison is much faster than `min` or `max`.

    def _is_spike(self, change: float, dt: float) -> bool:
        """Return whether a change is beyond what the robot can do and noise can explain."""
        beyond = abs(change) - self.prior.max_slew * (dt if dt > self.period else self.period)
        return beyond > 0 and self._exceeds_noise(beyond)

    def _exceeds_noise(self, change: float) -> bool:
        return change > self._constants.spike_sigmas * math.sqrt(2 * self.white_variance)

    def _measure_period(self, dt: float) -> None:
        """Update the running mean of the period, in which a gap counts as a few periods."""
        longest, gain = self._constants.max_gap_periods * self.period, self._constants.rate_gain
        gain = gain if self._count * gain > 1 else 1 / self._count
        self.period += gain * ((longest if dt > longest > 0 else dt) - self.period)

    def _measure_noise(self, change: float) -> None:
        """Update the white variance from first differences, and the reported noise from second."""
        gain = self._constants.rate_gain
        gain = gain if self._count * gain > 1 else 1 / self._count
        self.white_variance += gain * (change * change / 2 - self.white_variance)
        difference, self._change = change - self._change, change
        # Wheels at rest read exactly zero, which says nothing of their noise.
        if self.value:
            self._noise_count += self._noise_count < self._constants.rate_noise_memory
            sample = difference * difference / 6
            self._noise_variance += (sample - self._noise_variance) / self._noise_count

    def _raise_peak_variance(self, stated: float, time: float) -> None:
        """Keep the highest variance since the last step: a stated one, or that of a gap."""
        if stated > self._peak_stated:
            self._peak_stated = stated
        if stale := self._stale_variance(time):
            self._peak_stated = max(self._peak_stated, stale)

    def _restart(self, value: float, stated: float, span: float) -> None:
        """Take the first reading, or the first after a timeout."""
        # A pose difference also covers the time for which the previous reading was held.
        held = self.value * (self.expiry - self.time) if span and self._count else 0.0
        self._integral = value * span - held + self._missed
        self._integral_at_step = self._missed = 0.0
        self.live, self.smoothed, self._peak_stated = True, value, stated

    def _stale_variance(self, time: float) -> float:
        """Return the variance that the last reading has gained by being held too long."""
        constants = self._constants
        period = self.period or constants.default_rate_period
        overdue = time - self.time - constants.rate_stale_periods * period
        return (self.prior.max_slew * overdue) ** 2 if overdue > 0 else 0.0

    def _smooth(self, value: float) -> None:
        """Smooth exponentially, with Trigg and Leach's tracking signal as the gain.

        Errors that keep their sign are motion and raise the gain. Errors that alternate are noise.
        """
        error, gain = value - self.smoothed, self._constants.tracking_signal_gain
        self._mean_error += gain * (error - self._mean_error)
        self._mean_absolute_error += gain * (abs(error) - self._mean_absolute_error)
        tracking_signal = abs(self._mean_error) / (self._mean_absolute_error + 1e-30)
        least = self._constants.min_smoothing_gain
        gain = tracking_signal if tracking_signal > least else least
        self.smoothed += error * gain
        self._noise_share = (1 - gain) * (1 - gain) * self._noise_share + gain * gain


class Contribution(NamedTuple):
    """One channel's part in a step."""

    channel: Channel
    weight: float
    """The weights of one axis add up to 1."""
    increment: float
    """The uncalibrated integral over the step."""
    bias_applies: bool
    """Whether it is an inertial sensor, or wheels that moved. At rest those read exactly zero."""


class Rates:
    """All channels."""

    def __init__(self, constants: Constants) -> None:
        self._constants = constants
        self.channels: dict[ChannelKey, Channel] = {}
        self._step_time = 0.0
        self.priors: Mapping[Kind, RatePrior] = {
            kind: getattr(constants, name) for kind, name in PRIOR_NAMES.items()
        }

    def copy(self) -> "Rates":
        """Return an independent copy."""
        other = snapshot(self)
        other.channels = {key: snapshot(channel) for key, channel in self.channels.items()}
        return other

    def on(self, axis: int) -> list[Channel]:
        """Return the channels of one axis."""
        return [channel for channel in self.channels.values() if channel.axis == axis]

    def starts_channel(self, reading: Reading) -> bool:
        """Return whether a reading has an axis whose channel is new or has timed out."""
        for axis, value in enumerate(reading.value, self.priors[reading.kind].first_axis):
            if not math.isnan(value):
                channel = self.channels.get((reading.sensor, axis))
                if channel is None or not channel.live:
                    return True
        return False

    def create_channels(self, bank: Bank, reading: Reading, known: Mapping[str, float]) -> Bank:
        """Create the channels that a reading lacks, and return the bank with their states.

        `known` is what an earlier run learned of the sensor.
        """
        prior = self.priors[reading.kind]
        for axis, value in enumerate(reading.value, prior.first_axis):
            key = reading.sensor, axis
            if not math.isnan(value) and key not in self.channels:
                bank, calibration = _append_calibration(bank, axis, prior, known)
                self.channels[key] = Channel(key, prior, calibration, self._constants)
        return bank

    def add(self, reading: Reading, time: float) -> None:
        """Add a reading to its channels, which must exist."""
        first_axis = self.priors[reading.kind].first_axis
        delay = 0.0 if reading.kind in _BRIEF_KINDS else reading.delay
        for k, value in enumerate(reading.value):
            if not math.isnan(value):
                channel, span = self.channels[reading.sensor, first_axis + k], reading.span
                if not channel.live and any(other.live for other in self.on(channel.axis)):
                    span = 0.0  # Another channel has already supplied the motion over that span.
                channel.add(time, value, reading.variance[k], span, delay)

    def bridge(self, reading: Reading, time: float, stopping: Container[int]) -> bool:
        """Bridge the silences that a reading ends, on the axes on which the robot was taken to
        stop. Return whether there was such a silence."""
        ended = False
        for axis, value in enumerate(reading.value, self.priors[reading.kind].first_axis):
            channel = self.channels.get((reading.sensor, axis))
            if channel and axis in stopping and not (reading.span or math.isnan(value)):
                channel.bridge(time, value, self._constants.stopping_time)
                ended |= channel.has_moved(time)
        return ended

    def contributions(self, time: float) -> list[Contribution]:
        """Return what the channels in use have measured from the last step to a time."""
        used = [c for c in self.channels.values() if c.live]
        axes, totals = [channel.axis for channel in used], [0.0] * len(AXES)
        weights = [c.weight(time) if axes.count(c.axis) > 1 else 1.0 for c in used]
        for channel, weight in zip(used, weights, strict=True):
            totals[channel.axis] += weight
        return [
            Contribution(
                channel,
                weight / totals[channel.axis],
                channel.increment(time),
                channel.prior.inertial or channel.has_moved(self._step_time),
            )
            for channel, weight in zip(used, weights, strict=True)
        ]

    def next_expiry(self) -> float:
        """Return the time at which the first live channel times out."""
        return min((c.expiry for c in self.channels.values() if c.live), default=math.inf)

    def begin_step(self, time: float) -> None:
        """Start all increments anew at a time."""
        self._step_time = time
        for channel in self.channels.values():
            if channel.live:
                channel.begin_step(time)


def _append_calibration(
    bank: Bank, axis: int, prior: RatePrior, known: Mapping[str, float]
) -> tuple[Bank, Calibration]:
    # Gyros range from raw to calibrated, independently of the quality of the other sensors.
    is_gyro = prior.inertial and axis in TURN_AXES
    bias_quality = Hyperparameter.GYRO_BIAS if is_gyro else Hyperparameter.CALIBRATION
    scale_variance = bank.hyperparameter(Hyperparameter.CALIBRATION, prior.scale_std) ** 2
    bias_variance = bank.hyperparameter(bias_quality, prior.bias_std) ** 2

    # Stored values describe the reading in terms of the truth, and the states do the reverse.
    factor = 1 + known.get(f"{AXES[axis]}_scale", 0.0)
    known_bias = known.get(f"{AXES[axis]}_bias", 0.0)
    bank, scale = append_state(bank, scale_variance, 1 / factor - 1, bank.constants.scale_walk)
    bank, bias = append_state(bank, bias_variance, known_bias / factor, prior.bias_walk)
    members = bank.constants.members
    return bank, Calibration(scale, bias, scale_variance[:members], bias_variance[:members])
