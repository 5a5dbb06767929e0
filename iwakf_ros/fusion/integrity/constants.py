"""The integrity monitor's constants.

The error budgets are pessimistic on purpose. Real sensors have scale errors, slip and colored
noise, which the filter bank learns. The monitor looks for gross faults only.

A misfit is the NIS in excess of `Limits.normal_nis`, integrated over time, so its unit is seconds.
"""

from dataclasses import dataclass
from typing import NamedTuple

from iwakf_ros.fusion.readings import Kind

# The standard deviation of an offset that may be anything.
UNKNOWN = 1e3


class Budget(NamedTuple):
    """The error that a healthy sensor of one kind may have, in its own SI unit."""

    std: float
    """The least standard deviation of one epoch's value."""
    relative_std: float
    """For a rate, a standard deviation in proportion to it. For an aid, its offset's random walk
    per root second, in proportion to the motion of one second."""
    offset_std: float
    """The standard deviation of its bias or offset at the start."""
    offset_walk: float
    """The least change of that offset per root second."""
    scatter: float
    """The noise from sample to sample that is never called a fault."""
    exclusion_cost: float
    """The misfit that is added to the hypothesis that it is broken. It breaks ties."""
    may_repeat: bool
    """Whether a healthy one may repeat a value for long, as encoders and receivers do."""

    @property
    def has_unknown_offset(self) -> bool:
        """Whether the monitor tests only the changes of such a sensor's value."""
        return self.offset_std == UNKNOWN


# fmt: off
BUDGETS = {
    #                             std   relative  offset    walk   scatter  cost  may repeat
    Kind.SPEED:            Budget(0.05, 0.15,     0.0,      0.0,   0.25,    2.0,  True),
    Kind.VELOCITY:         Budget(0.05, 0.15,     0.0,      0.0,   0.25,    2.0,  True),
    Kind.TURN_RATE:        Budget(0.03, 0.25,     0.0,      0.0,   0.15,    1.0,  True),
    Kind.GYRO:             Budget(0.01, 0.05,     0.03,     0.001, 0.15,    4.0,  False),
    Kind.FLYING_GYRO:      Budget(0.01, 0.03,     0.05,     0.001, 0.15,    4.0,  False),
    Kind.ACCELEROMETER:    Budget(0.2,  0.02,     0.3,      0.01,  5.0,     5.0,  False),
    Kind.POSITION:         Budget(0.05, 0.05,     UNKNOWN,  0.02,  0.5,     7.0,  True),
    Kind.SATELLITE:        Budget(0.05, 0.05,     UNKNOWN,  0.02,  1.5,     7.0,  True),
    Kind.HEIGHT:           Budget(0.05, 0.03,     UNKNOWN,  0.02,  1.5,     3.0,  True),
    Kind.SATELLITE_HEIGHT: Budget(0.05, 0.03,     UNKNOWN,  0.02,  1.5,     3.0,  True),
    Kind.BAROMETER:        Budget(0.2,  0.02,     UNKNOWN,  0.1,   1.5,     1.0,  False),
    Kind.HEADING:          Budget(0.03, 0.0,      0.1,      0.01,  0.2,     3.0,  True),
    Kind.COMPASS:          Budget(0.03, 0.1,      UNKNOWN,  0.01,  0.2,     1.0,  True),
    Kind.MAGNETOMETER:     Budget(0.05, 0.1,      UNKNOWN,  0.01,  0.1,     1.0,  False),
    Kind.TILT:             Budget(0.07, 0.0,      0.0,      0.0,   0.2,     2.0,  True),
}
# fmt: on


@dataclass(frozen=True)
class Limits:
    """The monitor's thresholds and times. Benchmarks replace single ones."""

    # Epochs.
    epoch: float = 0.5
    """Seconds of readings that the monitor takes in one step."""
    silence: float = 3.0
    """Seconds without a reading after which a source counts as absent."""
    longest_hold: float = 2.0
    """Seconds for which a driver may send an aid's last value again."""

    # Errors beyond those of `BUDGETS`.
    timing_std: float = 0.1
    """Seconds by which a stamp may be wrong."""
    fastest_change: float = 3.0
    """The change of a rate per second, in SI units, that a wrong stamp may be blamed for."""
    aid_std_inflation: float = 1.3
    """An aid's standard deviation in the monitor, over its stated or measured one."""
    wander_time: float = 10.0
    """Seconds in which an aid's offset may change by that standard deviation."""
    unstated_wander: float = 2.0
    """The factor on that change for a position that states no error."""
    peak_time: float = 20.0
    """Seconds for which the highest speed sets a position's wander, since receivers lag."""
    sideslip_std: float = 0.1
    """Radians between the nose and the way of travel, on wheels that give no sideways speed."""
    axle_distance_std: float = 0.5
    """Metres between such a robot's origin and the axle that it turns about."""

    # The kinematic model.
    jerk_std: float = 2.0
    """The change of an unmeasured acceleration, in m/s² per root second."""
    angular_acceleration_std: float = 1.0
    """The change of an unmeasured turn rate, in rad/s per root second."""
    acceleration_std: float = 3.0
    """The usual size of a measured acceleration, in m/s². It makes the tilt observable."""
    turn_rate_std: float = 3.0
    """The change of a measured turn rate from one epoch to the next, in rad/s."""
    wheel_speed_walk: float = 1.5
    """The change of a speed that wheels may report, in m/s per root second."""
    heading_guesses: int = 4
    """Copies of all filters that start with different headings, where no sensor gives it."""
    heading_agreement: float = 0.5
    """Radians within which those guesses count as one."""

    # Self-tests.
    stuck_run: int = 5
    """The fewest repeats of a value that make a source stuck."""
    stuck_chance: float = 1e-9
    """The chance of such a run, by the source's earlier repeats, below which it is stuck."""
    rare_repeats: float = 0.05
    """A source of a kind that may repeat is tested only if it has repeated less often than this."""
    stuck_time: float = 1.5
    """Seconds for which such a source must repeat."""
    noisy_factor: float = 5.0
    """The scatter of a noisy source, over its usual scatter."""
    noisy_period: float = 0.3
    """Seconds between readings beyond which scatter cannot be told from motion."""
    noisy_time: float = 4.0
    """Seconds for which a source must be noisy to be called so."""
    noise_onset_backdating: float = 2.0
    """Seconds before its scatter shows it from which a noisy source is withheld."""
    scatter_time: float = 1.0
    """Seconds over which the present scatter is averaged."""
    usual_time: float = 20.0
    """Seconds over which the usual scatter is averaged."""
    moving_speed: float = 0.1
    """Metres per second from which the robot moves, so that its sensors' values must change."""
    moving_turn_rate: float = 0.05
    """The same in radians per second."""

    # Detection and exclusion.
    normal_nis: float = 4.0
    """A reading adds to the misfit only its NIS beyond this."""
    gate_nis: float = 30.0
    """A reading beyond this NIS is not used, and adds no more misfit than this would."""
    free_outliers: int = 2
    """Epochs in a row in which a source may be beyond every filter's gate at no misfit."""
    alarm_misfit: float = 25.0
    """The misfit that leaving a source out must remove, for that source to be suspected."""
    distinct_misfit: float = 5.0
    """Two filters whose misfits differ by less cannot be told apart."""
    lost_misfit: float = 50.0
    """The misfit in one `copy_interval`, with no suspect, at which the filters start over."""
    copy_interval: float = 5.0
    """Seconds between the two generations of sub-filters, of which one predates a fault."""
    decision_time: float = 8.0
    """Seconds for which the choice of a suspect stays open. A gyro and the wheels contradict each
    other at once, but a fix shows only later which is right."""
    undone_time: float = 10.0
    """Seconds before an alarm from which the suspect's readings are withheld."""

    # Ties between suspects, as changes of the exclusion cost.
    further_source_cost: float = 5.0
    """For each source beyond the first. Leaving more out fits better only because it tests less."""
    implausible_cost: float = -8.0
    """For a source whose values are implausible in themselves."""
    frozen_position_max_speed: float = 0.15
    """Metres per second below which a position that states no error is implausible in motion."""
    relapse_cost: float = -4.0
    """For each of a source's first two earlier exclusions."""
    unproven_cost: float = -4.0
    """For a gyro that has not yet agreed with the others in a turn, as its set-up may be wrong."""
    proving_time: float = 2.0
    """Seconds of such agreement."""
    excitation: float = 5.0
    """A rate can show that it agrees once it is so many times its `Budget.std`."""

    # Readmission.
    probation: float = 6.0
    """Seconds for which an excluded source must agree again. Each relapse doubles them."""
    longest_probation: float = 24.0
    """The most seconds that relapses lead to."""
    probation_misfit: float = 2.0
    """The misfit that the source may add meanwhile."""
