"""Every tuning constant of the fusion filter, with its unit and reason.

A `Range` is a hyperparameter: the bank's members take values spread log-uniformly over it. The
ranges span hardware from good to poor, and are not fitted to a recording.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from iwakf_ros.fusion.integrity.constants import Limits
from iwakf_ros.fusion.readings import AX, VX, WX


class Range(NamedTuple):
    """The bounds of a hyperparameter. A lower bound of 0 makes it 0 for every member."""

    low: float
    high: float


class RatePrior(NamedTuple):
    """The prior of one kind of rate sensor. "Unit" is that of the rate."""

    first_axis: int
    """The index in `readings.AXES` of a reading's first value."""
    scale_std: Range
    """The standard deviation of the scale error, as a fraction."""
    bias_std: Range
    """Unit. The standard deviation of the bias."""
    bias_walk: float
    """Unit/√s. The random walk of the bias."""
    max_slew: float
    """Unit/s. A reading that changes faster is dropped as a spike."""
    inertial: bool = False
    """Whether it is an inertial sensor, which cannot slip and has its bias at a standstill too."""
    least_range: float = math.inf
    """Unit. Just under the smallest range of such sensors. A sudden larger value is an impact."""


class NoisePrior(NamedTuple):
    """The prior of one kind of aid's white and colored noise. "Unit" is that of the reading."""

    initial_std: float
    """Unit. The first white standard deviation if none is stated. Large, since it shrinks fast."""
    min_std: float
    """Unit. The least white standard deviation. It keeps noise-free input well conditioned."""
    colored_ratio: Range
    """The colored standard deviation divided by the white one."""
    correlation_time: Range
    """s. The correlation time of the colored noise."""


class TimeLimits(NamedTuple):
    """What `clock.py` takes for delivery, and what for a clock. All are nanoseconds."""

    lead: int = 250_000_000
    """A stamp may be this far ahead of the receiver's clock, since `/clock` ticks coarsely."""
    queue_lead: int = 1_500_000_000
    """Without such a clock, it may be this far ahead of the other sensors' stamps."""
    late: int = 1_500_000_000
    """A longer delay is reported, and taken for a clock's offset if a sensor starts with it. The
    parameter `history_length` raises it."""
    longest_delay: int = 10_000_000_000
    """A message that is this much behind the others is still fused. It is at least `late`."""
    confirmation: int = 500_000_000
    """Stamps that do not fit must continue for this long to be confirmed."""
    patience: int = 3_000_000_000
    """The same for old stamps whose delays vary, and for a localizer's lone message."""
    jump: int = 10_000_000_000
    """A larger jump of all stamps is a gap or a new start, and no correction of a clock."""
    recorded: int = 60_000_000_000
    """Stamps that are all further from the wall clock are a recording's, and are kept."""

    def allowing(self, seconds: float) -> "TimeLimits":
        """Return the limits under which a delay of some seconds is normal."""
        late = max(self.late, round(seconds * 1e9))
        return self._replace(late=late, longest_delay=max(self.longest_delay, late))


@dataclass(frozen=True)
class Constants:
    """The shipped values. Benchmarks replace single ones."""

    # The bank and its mixture.
    members: int = 32
    """The number of filters. With 16 the worst case suffers, and 64 gain nothing."""
    hyperparameter_seed: int = 0
    """The seed of the Latin hypercube that assigns hyperparameters to members."""
    likelihood_memory: float = 500.0
    """s. The time constant with which log likelihoods are forgotten, as conditions change."""
    wheeled_likelihood_cap: float = 5.0
    """The most log likelihood by which the best member may exceed the median one, since no
    member's model is exact."""
    inertial_likelihood_cap: float = 7.0
    """The same under the inertial motion model, whose members differ more."""
    variance_weighting_power: float = 1.0
    """In the mixture's mean, a member's probability is divided by its variance to this power."""
    negligible_probability: float = 1e-3
    """A less probable member does not count in the covariance."""
    position_spread_factor: float = 3.0
    """The factor on the members' disagreement about the position in its covariance. That is the
    only sign that no member's model fits, as on real fixes."""
    divergence_sigmas: float = 7.0
    """Such a member is restarted if it is this many standard deviations from the mixture's mean."""
    learned_variance_ratio: float = 0.5
    """A parameter is reported as learned once its variance is below this share of its prior's."""

    # Initialization and resets.
    heading_hypotheses: int = 4
    """The number of hypotheses for an unknown first heading. Each is close enough to linearize."""
    heading_hypothesis_std: float = 0.4
    """The standard deviation of each hypothesis, as a share of the angle between them."""
    compass_heading_std: float = 0.1
    """rad. That of the hypothesis that a compass is right, from declination and mounting."""
    compass_error_probability: float = 2e-2
    """The prior odds of each other hypothesis against the compass's. They are well above
    `alignment_probability`, so that noise at rest cannot confirm a compass that is wrong."""
    hypothesis_tempering: float = 0.25
    """The factor on log likelihoods between hypotheses, since innovations are not independent."""
    hypothesis_cluster_angle: float = 1.0
    """rad. Only hypotheses within this angle of the best enter the mixture's mean heading."""
    alignment_angle: float = 0.5
    """rad. A hypothesis within this angle of the mean heading agrees with it."""
    alignment_probability: float = 2e-3
    """The heading is found once the hypotheses that disagree have less total probability."""
    initial_speed_std: float = 15.0
    """m/s. The initial uncertainty of an inertial filter, which may start in motion."""
    initial_tilt_std: float = 0.2
    """rad. The uncertainty of its levelling, for the same reason."""
    reset_std_factor: float = 100.0
    """The standard deviation that a reset adds to a state, divided by that of the reading."""

    # Steps.
    wheeled_step: float = 0.2
    """s. The time between predictions when no aid arrives. One arc fits a ground robot so long."""
    inertial_step: float = 0.1
    """s. The same under the inertial motion model, whose robots move faster."""
    max_unmeasured_step: float = 500.0
    """s. A longer gap without rates counts as this long, or its variance would swamp the rest."""
    min_expiry_step: float = 0.1
    """s. Rate sensors are checked for a timeout only once the last step is this old."""
    max_extrapolation: float = 0.4
    """s. Beyond this, a future pose is predicted by the whole bank and not by its mean alone."""

    # Process noise.
    travel_noise: Range = Range(0.003, 0.15)
    """m/√m. The random walk of position per distance driven."""
    travel_noise_min_speed: float = 0.05
    """m/s. Added to the speed for that noise, since a robot at rest can be pushed."""
    turn_noise: Range = Range(0.001, 0.05)
    """rad/√s. The random walk of attitude under the wheeled motion model."""
    turn_noise_per_angle: float = 80.0
    """s/rad. Each radian turned adds the variance of so many seconds, because wheels scrub."""
    side_slip_std: Range = Range(0.006, 0.06)
    """rad. The angle between the robot's x axis and its direction of travel."""
    free_rate_walk: Range = Range(0.03, 3.0)
    """m/s/√s or rad/s/√s. The random walk of a speed or turn rate that no sensor measures."""
    free_rate_decay_time: float = 30.0
    """s. The time constant with which such a rate decays."""
    stopping_time: float = 0.5
    """s. The same once its sensor is silent and no aid is left, since drivers then stop motors."""
    accelerometer_noise: Range = Range(0.003, 0.3)
    """m/s/√s. The velocity random walk."""
    weightless_accelerometer_noise: Range = Range(0.03, 3.0)
    """m/s/√s. The same where gravity is not modelled, so that tilt errors act as noise."""
    gyro_noise: Range = Range(1e-4, 3e-3)
    """rad/√s. The angle random walk under the inertial motion model."""
    gravity: float = 9.80665
    """m/s². The accelerometer's bias absorbs local differences."""

    # Rate sensors.
    speed: RatePrior = RatePrior(
        VX, scale_std=Range(0.006, 0.08), bias_std=Range(0.003, 0.03), bias_walk=1e-4, max_slew=10.0
    )
    turn_rate: RatePrior = RatePrior(
        WX,
        scale_std=Range(0.005, 0.05),
        bias_std=Range(0.0015, 0.015),
        bias_walk=1e-4,
        max_slew=30.0,
    )
    gyro: RatePrior = RatePrior(
        WX,
        scale_std=Range(0.003, 0.03),
        bias_std=Range(1e-4, 0.02),
        bias_walk=2e-5,
        max_slew=30.0,
        inertial=True,
    )
    flying_gyro: RatePrior = RatePrior(
        WX,
        scale_std=Range(5e-4, 5e-3),
        bias_std=Range(1e-4, 0.05),
        bias_walk=1e-5,
        max_slew=400.0,
        inertial=True,
    )
    accelerometer: RatePrior = RatePrior(
        AX,
        scale_std=Range(0.001, 0.01),
        bias_std=Range(0.02, 0.3),
        bias_walk=5e-4,
        max_slew=1e5,
        inertial=True,
        least_range=19.0,
    )
    scale_walk: float = 1e-4
    """1/√s. The random walk of a scale error, as tyres warm up and loads shift."""
    skid_scale_std: float = 0.5
    """The uncertainty of the wheels' scale once a gyro can calibrate it. Skid steering has 1.6."""
    veer_std: float = 0.01
    """rad/m. The false turn per distance that unequal wheels report."""
    rate_timeout: float = 1.0
    """s. A rate's last reading is held for this long."""
    rate_timeout_periods: float = 2.5
    """It is held for this many of its periods, if that is longer."""
    late_rate_hold: float = 2.0
    """A late reading is held longer by this multiple of its delay: its successor is as late, and
    may wait as long again to be redone."""
    max_bridged_gap: float = 5.0
    """s. A shorter silence of a speed or turn rate is bridged, if nothing else shows the motion."""
    rate_stale_periods: float = 3.0
    """After this many periods, a held reading's variance grows with the sensor's `max_slew`."""
    max_gap_periods: float = 3.0
    """In the running mean of any sensor's period, a gap counts as at most this many periods."""
    default_rate_period: float = 0.2
    """s. The period assumed until a second reading has come."""
    spike_sigmas: float = 6.0
    """Standard deviations of noise by which a change may exceed `max_slew`."""
    impact_error: float = 2.0
    """The error of an impact's reading over the reading, which may have clipped or missed it."""
    rate_gain: float = 0.05
    """The gain of the running means of a rate's white variance and period. They are plain averages
    until they have enough readings."""
    rate_noise_memory: int = 2000
    """The number of readings over which a rate's reported noise is averaged."""
    stated_variance_gain: float = 0.05
    """The gain of the running mean of the variance that it states."""
    tracking_signal_gain: float = 0.15
    """The gain of the tracking signal that adapts the smoothing of the published twist."""
    min_smoothing_gain: float = 0.15
    """The gain of that smoothing while the rate is constant."""
    min_rate_variance: float = 1e-4
    """(m/s)² or (rad/s)². Added when sensors are weighted, so a prefiltered one cannot dominate."""
    inertial_weight: float = 1e4
    """The weight of a gyro relative to wheels with the same noise."""

    # Standstill.
    standstill_max_rate: float = 1e-4
    """m/s or rad/s. A wheel reading up to this counts as zero."""
    standstill_max_free_turn_rate: float = 1e-4
    """rad/s. The same for the estimated turn rate, where no sensor measures it."""
    standstill_sigmas: float = 4.0
    """A gyro is consistent with a standstill within this many standard deviations."""
    standstill_gyro_bias_std: float = 0.0125
    """rad/s. A further bias that this test allows before the first standstill, or once settled."""
    standstill_settling_time: float = 2.0
    """s. Wheels that read zero for this long have settled. Creeping wheels tick more often."""
    standstill_window: float = 0.5
    """s. The gyro is averaged over windows of this length to measure its bias."""
    standstill_significance_sigmas: float = 3.0
    """A measured bias is applied only once it is this many standard deviations off the estimate."""
    standstill_inflation_sigmas: float = 4.0
    """A later measurement beyond this many standard deviations inflates the bias's variance."""

    # Aids.
    pose: NoisePrior = NoisePrior(
        initial_std=1.0,
        min_std=1e-3,
        colored_ratio=Range(0.1, 30.0),
        correlation_time=Range(0.5, 100.0),
    )
    heading: NoisePrior = NoisePrior(
        initial_std=0.05,
        min_std=3e-4,
        colored_ratio=Range(0.3, 20.0),
        correlation_time=Range(3.0, 100.0),
    )
    tilt: NoisePrior = NoisePrior(
        initial_std=0.05,
        min_std=3e-4,
        colored_ratio=Range(0.3, 20.0),
        correlation_time=Range(0.5, 30.0),
    )
    velocity: NoisePrior = NoisePrior(
        initial_std=0.3,
        min_std=3e-3,
        colored_ratio=Range(0.1, 4.0),
        correlation_time=Range(0.02, 0.3),
    )
    hovering: NoisePrior = NoisePrior(
        initial_std=1.0,
        min_std=0.02,
        colored_ratio=Range(0.1, 10.0),
        correlation_time=Range(0.3, 10.0),
    )
    agreement: NoisePrior = NoisePrior(
        initial_std=0.03,
        min_std=1e-3,
        colored_ratio=Range(0.3, 10.0),
        correlation_time=Range(3.0, 100.0),
    )
    pseudo_measurement_window: float = 0.5
    """s. The time between the pseudo-measurements of agreement, gravity and hovering."""
    aid_min_spacing: float = 0.039
    """s. An aid's readings that follow more closely are skipped, since they share their error."""
    aid_timeout: float = 1.0
    """s. An aid counts as active for this long after its last accepted reading."""
    aid_timeout_periods: float = 2.5
    """It counts as active for this many of its periods, if that is longer."""
    aid_period_gain: float = 0.05
    """The gain of the running mean of its period."""
    latency_std: float = 0.1
    """s. The prior standard deviation of an aid's latency."""
    exact_stamp_odds: float = 0.25
    """The prior odds that a fix has no latency at all."""
    barometer_offset_walk: float = 0.02
    """m/√s. The random walk of a barometer's offset, from the weather."""

    # The noise of aids.
    student_degrees: float = 4.0
    """The degrees of freedom of the Student-t noise model. Real tails are that heavy."""
    noise_memory: float = 20.0
    """The number of readings over which the white variance is averaged."""
    min_innovations_to_report: int = 40
    """The number of innovations before an aid's noise is reported as learned."""
    max_std_over_stated: Range = Range(1.5, 5.0)
    """The factor by which an aid's total standard deviation may exceed the stated one."""
    max_error_sigmas: float = 4.0
    """A position's colored error is at most this many of its stated standard deviations, or of the
    widest member's if it states none. What lies beyond is the filter's own error."""
    inertial_max_error_sigmas: float = 2.0
    """The same for each member's own, under the inertial motion model and with none stated. An IMU
    drifts so fast that a lasting disagreement is more likely the filter's than it is on wheels."""
    max_colored_variance_ratio: float = 2.0
    """A colored state is shrunk so that its variance is at most this times the stationary one."""
    max_white_over_scatter: float = 200.0
    """The factor by which a position's white variance may exceed its scatter and its stated
    variance. What lies beyond is the filter's own error, and is not learned as the sensor's."""
    max_scatter_over_stated: float = 4.0
    """A stated variance that is this factor below the readings' scatter is not credible."""
    repeated_variance_decay: float = 0.15
    """The share of the white variance dropped per reading, while the value has never changed."""
    bias_share_of_stated: float = 0.2
    """The share of the stated variance beyond the scatter that is taken to be a constant bias."""

    # Whitening.
    whitening_gains: tuple[float, float] = (0.05, 0.03)
    """The steps of the log ratio and the log correlation time, per unit of autocorrelation."""
    whitening_boost: float = 5.0
    """At an aid's first reading, the gains are larger by this multiple of themselves."""
    whitening_boost_readings: float = 30.0
    """The number of readings after which that boost has halved."""
    whitening_lags: float = 10.0
    """The number of earlier innovations with which the correlation time is adapted."""
    whitening_max_innovation: float = 3.0
    """Standard deviations to which an innovation is clipped, so that outliers do not steer."""
    whitening_max_shift: float = 6.0
    """The bound on the distance of an aid's log coloring from that of the others."""

    # Gating.
    gate_sigmas: float = 7.0
    """A reading is rejected if the square root of its NIS exceeds this for every member."""
    persistent_innovation_threshold: float = 2.0
    """In innovation variances. The part of a repeated innovation beyond this inflates P."""
    jump_min_rejections: int = 3
    """The rejected readings that must agree with each other before the filter is reset to them."""
    drift_hold: float = 1.0
    """s. How long they must agree if the sensor has not jumped, so that the filter has drifted."""
    burst_memory: float = 120.0
    """s. The time constant with which an aid's jumps that ended by themselves are forgotten."""
    jump_max_hold: float = 60.0
    """s. The most to which those lengthen a `JumpPolicy.hold`."""
    jump_min_hold: float = 2.5
    """s. The least to which a `JumpPolicy.hold` is cut because the aid's last reset was recent."""
    jump_hold_per_age: float = 3.0
    """That hold is at most this factor times the time for which the last reset has lasted."""
    jump_veto_sigmas: float = 7.0
    """Another aid vetoes a jump of more than this many of its own standard deviations."""
    repeat_max_speed: float = 0.01
    """m/s. Above this speed, a position that repeats its last value is skipped."""
    repeat_max_turn_rate: float = 0.05
    """rad/s. Above this turn rate, a heading that repeats its last value is skipped."""

    integrity: Limits = Limits()

    # The output.
    catch_up_factor: float = 1.4
    """The odom frame's pose moves at most this factor faster than the published twist."""
    catch_up_speed: float = 0.05
    """m/s. It may move this much faster still, unless the robot is at a standstill."""
    catch_up_turn_rate: float = 0.1
    """rad/s. The same for its heading."""
    velocity_error_duration: float = 2.0
    """s. How long a velocity that an aid corrects is assumed to have been wrong."""
    hypothesis_switch_angle: float = 1.0
    """rad. A larger change of heading between hypotheses counts as a reset, and not as motion."""

    # Time and mounts.
    time: TimeLimits = TimeLimits()
    remount_angle: float = 0.1
    """rad. The filter restarts if a sensor's mount arrives late and is rotated by more."""


CONSTANTS = Constants()
