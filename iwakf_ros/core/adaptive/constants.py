"""Every constant of the adaptive filter, with its unit and reason."""

from dataclasses import dataclass
from typing import NamedTuple

# Samples that are learned from at once, and that one periodogram covers.
BLOCK, WINDOW = 32, 512


class Member(NamedTuple):
    """One filter of the bank, relative to the learned one."""

    strength: float
    """The factor on the disturbance's variance."""
    least: float
    """If not 0, the coloring is broad, and adds at least this share of the sensor's variance."""
    handover: float
    """The chance per step that it takes over. A lively one's is low, or outliers became motion."""


class ByPlant(NamedTuple):
    """A constant that depends on what rough motion would spoil."""

    measured: float
    """Where every state is measured, as a rate is."""
    hidden: float
    """Where one is not, such as a velocity."""


@dataclass(slots=True)
class FilterConstants:
    """The defaults are the product. The ablation benchmark changes single ones."""

    # The bank
    members: tuple[Member, ...] = (
        Member(1, 0, 1e-2),  # the learned one
        Member(0.03, 0, 1e-3),  # for rest
        Member(10, 0, 1e-4),  # for a maneuver, or a sensor that turns noisy
        Member(30, 3, 1e-7),  # for a motion unlike any so far
        Member(1, 0, 1e-9),  # the best white one, which the diagnostics compare with
    )
    broad_pole: float = 0.7
    """Of a broad coloring."""
    degrees: float = 5.0
    """Of Student's t. Real innovations have heavy tails, so one alone must not decide much."""
    farthest: float = 100.0
    """The distance beyond which a sample says no more about a member or its level."""
    level_memory: float = 20.0
    """Samples over which each member follows the level of its innovations."""
    settled: float = 1e-8
    """The relative change per step below which the covariances are steady."""

    # The start
    first_samples: int = 12
    """Their median gives the first level, so that early garbage is not learned."""
    first_gate: float = 1e3
    """The factor on the gate's distance until then, from the third of them on."""
    first_noise: float = 0.02
    """A sensor's variance over what the motion adds in a few steps, until it is known."""

    # What is published
    lasting: tuple[float, float] = (0.25, 0.5)
    """The range of correlation, sample to sample, in which a sensor's error becomes lasting."""
    proven: tuple[float, float] = (0.2, 0.45)
    """The range of the noise's share of an innovation, in which smoothing comes to be safe."""

    # Rejected samples
    accepted: float = 0.95
    """The weight above which a sample counts in full, so that the steady gains hold."""
    rejected: float = 0.5
    """The weight below which a sample counts as rejected."""
    confirmations: int = 2
    """Samples that must agree with a jump, beyond those that determine it."""
    unexplained: tuple[float, float] = (0.01, 0.03)
    """The share of their squared misses that an offset, and a free motion, may leave."""
    longest_run: int = 16
    """Rejected samples in a row that are kept. A longer run is judged by its end."""
    reach: float = 1.5
    """Times its largest step, within which the published value follows a rejected sample."""
    reach_memory: float = 1e4
    """Samples in which that step's record halves."""
    growth: float = 3.0
    """Times what it followed of the last sample of a run, within which it follows the next."""
    leaving: float = 1.25
    """Misses that grow by this factor are the output pulling away."""
    discredit: float = 0.7
    """The factor on the reach when rejected samples prove to have been garbage."""

    # Repeated values
    still: int = 32
    """Repeats beyond the usual after which an output is at rest."""
    chance_repeats: int = 5
    """Repeats that still say something of the noise."""
    repeat_memory: float = 8.0
    """New values over which a sensor's habits are followed."""
    overdue: tuple[float, float] = (1.3, 0.6)
    """A factor on the usual repeats, and a number more, after which a value is no longer held."""
    count_tolerance: float = 0.1
    """The share by which a step may differ from the quantum, and still be one count."""
    holding: float = 0.8
    """The share of new values that follow repeats, above which the driver holds its samples."""
    edge: float = 0.5
    """Quanta between a coarse encoder's new count and the edge that it has just crossed."""
    foresight: float = 0.2
    """How much better than the held value the filter must foresee new ones, from -1 to 1."""

    # When to learn
    longest_wait: int = 2048
    """Samples between fits. Until then the wait is a quarter of the data."""
    loudest: float = 3.0
    """How much louder than the average a window may count, so that a burst leaves the shape."""
    fading: float = 1.5
    """How much faster than in a plain mean the first, roughly filtered samples fade."""
    mostly: float = 0.9
    """The share of a block's samples below which the rest are scaled up for the missing ones."""
    change_memories: tuple[int, ...] = (32, 96, 384, 1024)
    """Samples. Gross changes show in a short one, subtle ones later. The last is the long run."""
    change_threshold: float = 50.0
    """The Box-Pierce statistic of six lags that means a new coloring."""
    was_white: float = 0.01
    """The sum of squared autocorrelations below which the long run is white."""
    grace: int = 640
    """Samples for which it must have been so, since only a fit that was right can go wrong."""
    settling: int = 128
    """Samples after a start that are not watched."""

    # The fit. Costs are in nats, per sample where that is said.
    iterations: int = 6
    shape_prior: float = 0.3
    """The precision of a prior that pulls each coloring toward white."""
    level_prior: float = 0.25
    """The reward per unit of log variance, which keeps a gain or a noise from vanishing."""
    low_pass: float = 1.5
    """Smooth motion has a correlation of at least tanh of this."""
    slowest_pole: float = 0.98
    """A slower sensor error would be no different from motion."""
    ringing: tuple[float, float] = (0.8, 0.98)
    """The greatest first and second reflection of a ringing error. A slower one is motion."""

    # The choice between hypotheses, per sample
    allowance: float = 0.008
    """By how much a colored sensor may fit worse, where the plant says nothing of the physics."""
    burden: float = 0.01
    """By how much it must fit better, where the plant does."""
    ringing_burden: ByPlant = ByPlant(0.01, 0.03)
    """And by how much more, if it rings."""
    per_roughness: ByPlant = ByPlant(0.0, 0.06)
    """A further allowance for each factor of e by which the motion's variance is then lower."""
    free_roughness: ByPlant = ByPlant(1.0, 4.5)
    """The factors of e that earn none."""
    unfitted: float = 3.0
    """The factor on the paper's model's misfit beyond chance, which speaks for the sensor."""
    chance: float = 0.7
    """The misfit that chance gives, in nats per bin."""
    occam: float = 8.0
    """The nats in all that a coloring must gain over white noise, on a physical plant."""
    hysteresis: float = 0.003
    """The advantage of the hypothesis in use, where the plant says nothing."""


CONSTANTS = FilterConstants()
