"""Every constant of fusion, with its unit and reason.

A `Range` is a setting in which the bank's members differ, log-uniformly. The ranges describe
hardware, from good to poor, and no recording.
"""

from dataclasses import dataclass
from typing import NamedTuple

Range = tuple[float, float]


class RatePrior(NamedTuple):
    """What is expected of a kind of rate sensor, in its own unit."""

    first_axis: int
    """Among the three speeds, three turn rates and three accelerations."""
    gain: Range
    """The deviation of its scale."""
    bias: Range
    walk: float
    """The bias's change per root second."""
    fastest: float
    """The change per second beyond which a reading is a spike."""
    lead: float
    """1 if a reading stands for the interval before its stamp, and 0.5 if for that instant."""
    inertial: bool = False
    """Whether it has a bias at rest too. Such a sensor cannot slip, so it leads the others."""


class ErrorPrior(NamedTuple):
    """What is expected of a kind of aid's error, which has a white and a colored part."""

    first: float
    """The white deviation to start from where none is stated. Shrinking is quick, so it is wide."""
    least: float
    """The smallest white deviation, which keeps a noise-free simulator from ruining the sums."""
    ratio: Range
    """The colored deviation over the white one."""
    seconds: Range
    """The correlation time."""
    patience: float
    """Seconds for which it must insist on a jump before that is followed."""
    trusted: bool = False
    """Whether a lasting miss beyond its stated error is the pose's. A satellite's is not."""


@dataclass(frozen=True)
class Constants:
    """The defaults are the product. Benchmarks replace single ones."""

    # The bank.
    members: int = 32
    """With 16 the worst case suffers, and 64 gain nothing."""
    draw: int = 0
    """The seed that pairs the members' settings."""
    memory: float = 500.0
    """Seconds over which evidence fades, since ground and sky change."""
    lead: tuple[float, float] = (5.0, 15.0)
    """The most log likelihood by which the best member leads the median one, as no model is right:
    on wheels, and with an accelerometer, whose members differ more."""
    caution: float = 1.0
    """The power of its own variance that divides a member's weight in the mean."""
    headings: int = 4
    """Guesses of an unknown first heading. Each is then within reach of a linearization."""
    compass_doubt: float = 1e-3
    """The chance of each such guess where a compass says otherwise: its zero may be its own."""
    tempering: float = 0.25
    """The share of the evidence between guesses that counts, as errors are never independent."""
    aligned: tuple[float, float] = (0.5, 2e-3)
    """The guesses end once those over so many radians from the mean have at most this chance."""

    # Motion.
    step: float = 0.2
    """Seconds between steps without an aid. One arc fits a ground robot for that long."""
    inertial_step: float = 0.1
    """The same with an accelerometer, whose robots move faster."""
    spacing: float = 0.039
    """Seconds between the readings of one aid that are used. Closer ones share their error."""
    travel_noise: Range = (0.003, 0.15)
    """Metres per root metre."""
    crawl: float = 0.05
    """Metres per second that count toward that noise even at rest, where a robot can be pushed."""
    turn_noise: Range = (0.001, 0.05)
    """Radians per root second, on the ground."""
    turning: float = 80.0
    """Seconds per radian by which turning multiplies that variance, as wheels scrub."""
    slip: Range = (0.006, 0.06)
    """Radians between the nose and the way of travel."""
    agility: Range = (0.03, 3.0)
    """The change per root second of a speed or turn rate that no sensor gives."""
    coasting: float = 30.0
    """Seconds for which such a rate lasts."""
    stopping: float = 0.5
    """The same once its sensor has fallen silent and no aid is left: drivers stop their motors."""
    force_noise: Range = (0.003, 0.3)
    """An accelerometer's, in m/s per root second."""
    gyro_noise: Range = (1e-4, 3e-3)
    """Radians per root second, beside an accelerometer."""
    first_speed: float = 15.0
    """Metres per second of doubt about an inertial filter's start, which may be in motion."""
    first_tilt: float = 0.2
    """Radians of doubt about its levelling, for the same reason."""
    gravity: float = 9.80665
    """In m/s². Local differences end up in the accelerometer's bias."""

    # Rates.
    speed: RatePrior = RatePrior(0, (0.006, 0.08), (0.003, 0.03), 1e-4, 10.0, 1.0)
    turn: RatePrior = RatePrior(3, (0.005, 0.05), (0.0015, 0.015), 1e-4, 30.0, 1.0)
    gyro: RatePrior = RatePrior(3, (0.003, 0.03), (1e-4, 0.02), 2e-5, 30.0, 1.0, True)
    flying_gyro: RatePrior = RatePrior(3, (5e-4, 5e-3), (1e-4, 0.05), 1e-5, 1e4, 1.0, True)
    accelerometer: RatePrior = RatePrior(6, (0.001, 0.01), (0.02, 0.3), 5e-4, 1e5, 1.0, True)
    gain_walk: float = 1e-4
    """A scale's change per root second, as tyres warm up and loads shift."""
    skid: float = 0.5
    """The deviation of the wheels' turn scale once a gyro can show it. Skid steering has 1.6."""
    veer: float = 0.01
    """Radians per metre by which unequal wheels turn."""
    hold: tuple[float, float] = (1.0, 2.5)
    """A reading stands for so many seconds, or periods if that is longer."""
    spike: float = 6.0
    """Deviations of a rate's own noise that a step may have beyond its fastest change."""
    tracking: float = 0.05
    """The gain with which a rate's noise and period are followed."""
    smoothing: float = 0.15
    """The gain of the tracking signal that sets how much the published twist is smoothed."""
    quietest: float = 1e-4
    """The variance that any rate has, so that a smoothed one does not outvote all others."""
    precedence: float = 1e4
    """The weight of a gyro over wheels of the same noise."""
    standing: float = 1e-4
    """The rate, in SI units, up to which wheels stand."""
    rest_sigmas: float = 4.0
    """A gyro agrees with rest within so many deviations."""
    certain: float = 3.0
    """Deviations by which a rest must show a gyro's bias before that is applied."""
    rest_bias: float = 0.0125
    """Radians per second: that deviation before the first rest, or after wheels long say rest."""
    settling: float = 2.0
    """Seconds that count as long there. Creeping wheels tick more often."""

    # Aids.
    pose: ErrorPrior = ErrorPrior(1.0, 1e-3, (0.1, 30.0), (0.5, 100.0), 2.5, True)
    satellite: ErrorPrior = ErrorPrior(1.0, 1e-3, (0.1, 30.0), (0.5, 100.0), 60.0)
    heading: ErrorPrior = ErrorPrior(0.05, 3e-4, (0.3, 20.0), (3.0, 100.0), 2.5, True)
    tilt: ErrorPrior = ErrorPrior(0.05, 3e-4, (0.3, 20.0), (0.5, 30.0), 2.5, True)
    velocity: ErrorPrior = ErrorPrior(0.3, 3e-3, (0.1, 4.0), (0.02, 0.3), 1.0)
    hovering: ErrorPrior = ErrorPrior(1.0, 0.02, (0.1, 10.0), (0.3, 10.0), 1.0)
    agreement: ErrorPrior = ErrorPrior(0.03, 1e-3, (0.3, 10.0), (3.0, 100.0), 1e9)
    window: float = 0.5
    """Seconds between comparisons of two rates, of gravity, or of an unmeasured speed with zero."""
    latency: float = 0.1
    """Seconds of doubt about an aid's stamp."""
    compass_offset: float = 0.1
    """Radians of doubt about a compass's zero: declination and mounting."""
    weather: float = 0.02
    """Metres per root second by which a barometer's zero drifts."""
    freedom: float = 4.0
    """Degrees of the Student-t distribution of an aid's error. Real tails are that heavy."""
    readings: float = 20.0
    """Over how many an aid's noise level is followed."""
    understated: Range = (1.5, 5.0)
    """The factor by which an aid's whole deviation may exceed the stated one."""
    outgrown: float = 4.0
    """A colored error's variance over its present level, beyond which the pose is blamed."""
    credible: float = 4.0
    """A stated variance under the readings' own scatter by this factor bounds nothing."""
    floor: float = 0.2
    """The share of a stated variance that no scatter explains which is taken to be steady."""
    gate: float = 7.0
    """Deviations beyond which no member can explain a reading."""
    lasting: float = 2.0
    """Innovation variances beyond which a miss that repeats is the pose's, and no noise."""
    unknown: float = 100.0
    """The deviation of what a reading is about to place, over that of the reading."""

    # Checks of one sensor against another.
    evidence: tuple[float, float, float] = (0.5, 0.2, 10.0)
    """A comparison needs so many metres or radians, and deviations of an aid's error."""
    slowest: float = 8.0
    """Seconds within which it must have them, or it would take a bias for a fault."""
    compared: int = 5
    """Periods of the slower sensor that it spans at least, or their timing would decide it."""
    alike: float = 0.1
    """Radians by which the direction of (one total, the other) may vary under one fault."""
    tolerated: tuple[float, float] = (1.4, 2.5)
    """The ratios of distance and of turn that calibration can deal with."""
    repeat: tuple[float, float] = (0.01, 0.05)
    """The speed and turn rate at which an aid that repeats its last value cannot be right."""
    verdict: int = 3
    """Comparisons in a row that make or end a fault. A jump spoils only one or two."""
    shown: float = 0.5
    """The share of its prior variance below which a calibration counts as learned."""

    # The continuous frame.
    catching_up: float = 1.4
    """The most that it moves, over what the published twist explains."""
    recent: float = 2.0
    """Seconds for which a velocity that an aid corrects may have been wrong."""
    slack: tuple[float, float] = (0.05, 0.1)
    """Metres and radians per second that it may add while the robot is not at rest."""

    # Time.
    history: float = 1.5
    """The least seconds by which a reading may be late, or ahead of the others."""
    far: float = 10.0
    """Seconds beyond which a jump in the stamps needs confirming."""
    confirmed: float = 0.5
    """Seconds for which such stamps must go on."""


CONSTANTS = Constants()
