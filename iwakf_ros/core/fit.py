"""Find the γ whose filter would have made the innovations white.

For any candidate γ, measured power over modelled power is the spectrum that its normalized
innovations would have had. They are white with unit variance when that ratio r is 1 at every
frequency. The cost is the mean of r - log r - 1, which near its minimum is J / 2 summed over
all lags (Parseval), and which unlike J cannot be fooled by a huge variance.

Whiteness cannot always tell a rough disturbance from a colored sensor, so both explanations are
fitted, and the smoother motion is preferred where they fit about equally.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.parameters import ABSENT, LOG_LIMIT, SHAPE_LIMIT, Layout, polynomial
from iwakf_ros.core.reference import Reference
from iwakf_ros.core.spectrum import FREQUENCIES, SHARE, WINDOW

# The explanations: the paper's, with any disturbance and a white sensor; a low-pass disturbance
# and a colored sensor; and white noise on both sides, for comparison.
ROUGH, SMOOTH, WHITE = range(3)
KINDS = 3
# The kind of each candidate: the three incumbents, and then challengers that start afresh.
_CANDIDATES = np.array([ROUGH, SMOOTH, WHITE, ROUGH, ROUGH, SMOOTH])
# Challengers' first two reflections, in turn. Rough: white, slow, and resonances all around.
_ROUGH_STARTS = np.array([[0, 0], [-3, 1.5], [-1, 1], [1, 1], [-2, 0], [0, 1], [2, 0], [-4, 2]])
# Smooth ones also have the sensor's pole.
_SMOOTH_STARTS = np.array([[-2, 0, 0.7], [-3, 1.5, -0.5], [-1.5, 0, 1.2], [-4, 2, 0.3]])

_ITERATIONS = 6
# Weak priors, in nats: toward white, and away from a gain or a noise of zero.
_SHAPE_PRIOR = 0.3
_LEVEL_PRIOR = 0.25
# A slower sensor error cannot be told from motion.
_SLOWEST_POLE = 0.98
# Smooth motion has a disturbance that is at least this correlated from step to step, as atanh.
_LOW_PASS = 1.5
# The nats per sample that smooth motion may fit worse by. A plant with physics in it expects a
# disturbance, so there the colored sensor must prove itself.
_ALLOWANCE = {True: 0.008, False: -0.01}
_HYSTERESIS = 0.003
# Where a velocity is at stake, more for each e-fold of disturbance variance saved beyond the first.
_PER_ROUGHNESS, _ROUGHNESS_FREE = 0.03, 5.5
# And within the smooth fit, the nats per sample for giving the disturbance the whole spectrum.
_SMOOTHNESS = 0.2
# If white sensor noise alone explains this share of the spectrum this well, as at rest, it gets
# the benefit of the doubt in the rough fit. Otherwise, blaming the sensor is the costlier mistake.
_QUIET_SHARE, _QUIET_MISFIT = 0.92, 0.005
# Nats for giving the sensor the whole spectrum, in the two cases.
_QUIET_CHARGE, _ROUGH_CHARGE = -200.0, 12.0
# A change of motion rarely changes the sensor. The pull toward its earlier noise is heavy-tailed,
# so that data which really disagree can break it.
_ANCHOR_NATS, _ANCHOR_WIDTH = 8.0, 0.15
# A challenger must win by this much, or equivalent colorings would take turns.
_LOYALTY = 0.5


class Problem(NamedTuple):
    """What a fit starts from. Every array has a leading channel axis."""

    explanations: Array
    kind: Array
    """The explanation in use."""
    free: Mask
    colorable: Mask
    """Whether the sensor may be given a color."""
    sparse: Mask
    """Whether so many samples are missing that fast motion cannot be told from its aliases."""
    power: Array
    samples: Array
    anchor: Array
    """The log noise variances before a change, or NaN."""
    turn: Array
    """Picks the challengers."""


class _Goal(NamedTuple):
    """The data and the priors, shaped to meet (channels, candidates, ...)."""

    free: Mask
    power: Array
    weights: Array
    blame: Array
    anchor: Array
    hold: Array


class SpectrumFit:
    """Damped Gauss-Newton on many channels and starting points at once."""

    def __init__(self, layout: Layout, reference: Reference) -> None:
        self._layout, self._allowance = layout, _ALLOWANCE[reference.kinematic]
        self._smoothness = _SMOOTHNESS * (len(reference.plant.A) > layout.outputs)
        self._per_roughness = _PER_ROUGHNESS * (
            reference.kinematic and len(reference.plant.A) > layout.outputs
        )
        basis = reference.observer[1]
        self._basis = np.vstack([basis, basis[layout.disturbances :]])
        self._share = np.tile(SHARE, layout.outputs)
        angles = np.arange(layout.order + 1)[:, None] * np.tile(FREQUENCIES, layout.outputs)
        self._cos, self._sin = np.cos(angles), np.sin(angles)
        self._nudges = np.eye(layout.order + 1, layout.order, k=-1)
        self._signs = np.array([[-2.0], [2.0]])
        is_level = layout.is_level
        self._levels = np.flatnonzero(is_level)
        self._stiffness, self._lift = _SHAPE_PRIOR * ~is_level, _LEVEL_PRIOR * is_level

        high = np.tile(np.where(is_level, LOG_LIMIT, SHAPE_LIMIT), (KINDS, 1))
        low = -high
        low[WHITE, ~is_level] = high[WHITE, ~is_level] = 0.0
        low[:, layout.colors.start :] = high[:, layout.colors.start :] = 0.0
        low[:, layout.colors] = high[:, layout.colors] = ABSENT
        low[SMOOTH, layout.colors], high[SMOOTH, layout.colors] = -LOG_LIMIT, LOG_LIMIT
        low[SMOOTH, layout.noise_poles] = -np.arctanh(_SLOWEST_POLE)
        high[SMOOTH, layout.noise_poles] = np.arctanh(_SLOWEST_POLE)
        # Low-pass: a first reflection below 0, and none after it that would lift high frequencies.
        low[SMOOTH, : layout.noises.start] *= is_level[: layout.noises.start]
        low[SMOOTH, layout.first_poles], high[SMOOTH, layout.first_poles] = -SHAPE_LIMIT, -_LOW_PASS
        self._low, self._high = low[_CANDIDATES], high[_CANDIDATES]

    def model(self, theta: Array) -> tuple[Array, Array]:
        """Return the modelled power (..., bins) and its derivatives (..., parameters, bins)."""
        layout, order = self._layout, self._layout.order
        count, lead = layout.disturbances, theta.shape[:-1]
        k = layout.reflections(theta)
        # A polynomial is linear in each reflection, so a unit difference is its derivative.
        a = polynomial(k[..., None, :] + self._nudges)
        a[..., 1:, :] -= a[..., :1, :]
        a[..., 1:, :] *= (self._signs * (1 - k * k))[..., None]
        # Flat real products: NumPy is several times slower on stacks of small complex ones.
        flat = a[..., 0, :].reshape(-1, order + 1)
        real, imaginary = flat.dot(self._cos), flat.dot(self._sin)
        power = (real * real + imaginary * imaginary + 1e-30).reshape(*lead, count, 2, -1)
        changes = np.moveaxis(a[..., 1:, :], -2, 0).reshape(-1, order + 1)
        shapes = changes.dot(self._cos).reshape(order, *real.shape) * real
        shapes += changes.dot(self._sin).reshape(shapes.shape) * imaginary
        shapes = shapes.reshape(order, *power.shape)

        sources = np.exp(theta[..., self._levels, None]) * self._basis
        colored = sources[..., :count, :]
        colored *= power[..., 1, :] / power[..., 0, :]
        shapes *= colored[..., None, :] / power
        slopes = np.empty((*lead, layout.size, len(self._share)))
        for i in range(order):
            slopes[..., i : layout.noises.start : order, :] = shapes[i].reshape(
                *lead, 2 * count, -1
            )

        # A sensor's color is (1 - p²) / (1 - 2 p cos ω + p²).
        p, errors = (
            np.tanh(theta[..., layout.noise_poles, None]),
            sources[..., -layout.outputs :, :],
        )
        shape = (1 - p * p) / (1 + p * p - 2 * p * self._cos[1])
        errors *= shape
        slopes[..., layout.noise_poles, :] = 2 * errors * (shape * (self._cos[1] - p) - p)
        slopes[..., self._levels, :] = sources
        return sources.sum(axis=-2), slopes

    def run(self, problem: Problem) -> Generator[None, None, tuple[Array, Array]]:
        """Return better explanations and the one to use, yielding so that no step pays for all."""
        power = problem.power[:, None]
        free = problem.free[:, None] & (self._low < self._high)
        free[:, _CANDIDATES == SMOOTH] &= problem.colorable[:, None, None]
        theta = self._candidates(problem)
        yield
        sources = self.model(theta)[1][..., self._levels, :]
        yield
        low, high = (np.where(free, bound, theta) for bound in (self._low, self._high))
        theta = np.clip(self._level(theta, sources, free, power), low, high)
        yield
        goal = self._goal(problem, theta[:, WHITE], free)
        # One challenger starts at the anchor, in case the incumbent has broken away from it.
        held = (goal.hold[:, KINDS] > 0) & free[:, KINDS, self._layout.noises]
        np.copyto(theta[:, KINDS, self._layout.noises], problem.anchor, where=held)
        cost, misfit, gradient, curvature = yield from self._expand(theta, goal)
        damping, eye = np.full(cost.shape, 0.3), np.eye(self._layout.size)
        for _ in range(_ITERATIONS):
            # A parameter that presses on its bound is held, so that the others step truly.
            held = np.where(gradient[..., 0] > 0, theta <= low, theta >= high)
            stiff = curvature + (damping[..., None] + 1e12 * held)[..., None] * eye
            step = np.linalg.solve(stiff, gradient)[..., 0]
            step /= np.maximum(np.abs(step).max(axis=-1, keepdims=True) / 2, 1.0)
            trial = np.minimum(np.maximum(theta - step, low), high)
            yield
            tried = yield from self._expand(trial, goal)
            better = tried[0] < cost
            best = theta, cost, misfit, gradient, curvature
            for kept, new in zip(best, (trial, *tried), strict=True):
                kept[better] = new[better]
            damping = np.where(better, damping / 3, damping * 8 + 3)
        yield

        cost[:, :KINDS] -= _LOYALTY
        others = np.where(np.arange(KINDS)[:, None] == _CANDIDATES, 0.0, np.inf)
        winners = np.arange(len(theta))[:, None], (cost[:, None] + others).argmin(axis=2)
        return theta[winners], self._prefer(problem, theta[winners], misfit[winners])

    def _prefer(self, problem: Problem, explanations: Array, misfit: Array) -> Array:
        """Return the kind to use. The more roughness it saves, the worse smooth may fit."""
        layout = self._layout
        sources = self.model(explanations)[1][..., layout.gains, :]
        spectra = sources / np.maximum(self._basis[: layout.disturbances], 1e-300)
        roughness = np.log(spectra.sum(axis=2) @ self._share)
        saved = np.maximum(roughness[:, ROUGH] - roughness[:, SMOOTH] - _ROUGHNESS_FREE, 0.0)
        allowance = self._allowance + self._per_roughness * saved
        allowance += np.where(problem.kind == SMOOTH, _HYSTERESIS, -_HYSTERESIS)
        worse = misfit[:, SMOOTH] - misfit[:, ROUGH]
        plausible = worse < allowance * (problem.samples + WINDOW)
        smooth = problem.colorable & (plausible | (problem.sparse & (self._allowance > 0)))
        moved = problem.free[:, layout.gains].any(axis=1)
        return np.where(moved, np.where(smooth, SMOOTH, ROUGH), problem.kind)

    def _candidates(self, problem: Problem) -> Array:
        layout, given = self._layout, problem.explanations[:, _CANDIDATES]
        theta, rows, turn = given.copy(), np.arange(len(given)), problem.turn.astype(int)
        for slot, starts, index in (
            (KINDS, _ROUGH_STARTS, 2 * turn),
            (KINDS + 1, _ROUGH_STARTS, 2 * turn + 1),
            (KINDS + 2, _SMOOTH_STARTS, turn),
        ):
            # A challenger starts one disturbance's coloring anew and keeps the others.
            index, which = np.divmod(index, layout.disturbances)
            start = starts[index % len(starts)]
            for i in range(2 * layout.order - 1):
                begin = start[:, i] if i < min(layout.order, 2) else 0.0
                theta[rows, slot, 2 * layout.order * which + i] = begin
        theta[:, -1, layout.noise_poles] = start[:, 2:]
        theta[:, -1, layout.colors] = theta[:, -1, layout.noises]
        allowed = problem.colorable[:, None] | (_CANDIDATES != SMOOTH)
        free = problem.free[:, None] & allowed[..., None]
        return np.where(free, np.clip(theta, self._low, self._high), given)

    def _level(self, theta: Array, sources: Array, free: Mask, power: Array) -> Array:
        """Bring gains and noises to the data's level, however many decades away they are."""
        movable = free[..., self._levels]
        # Challengers forget the incumbent's split: each source starts by explaining half.
        relative = sources / power[..., None, :]
        peak = relative.max(axis=-1) + 1e-300
        relative /= peak[..., None]
        scale = 0.5 * (relative @ self._share) / ((relative**2 @ self._share) * peak + 1e-300)
        scale[:, :WHITE] = 1.0
        scale = np.where(movable & (scale > 0), scale, 1.0)
        for _ in range(3):
            parts = sources * scale[..., None]
            total = parts.sum(axis=-2, keepdims=True)
            parts /= total
            wanted = (parts * (power[..., None, :] / total)) @ self._share
            scale *= np.where(movable, (wanted + 1e-300) / (parts @ self._share + 1e-300), 1.0)
        theta[..., self._levels] += np.log(scale)
        return theta

    def _goal(self, problem: Problem, white: Array, free: Mask) -> _Goal:
        """Return the data with the priors on how sensor and disturbance share them."""
        layout, samples = self._layout, problem.samples[:, None]
        sources = np.exp(white[:, self._levels, None]) * self._basis
        total, shape = sources.sum(axis=1), (len(white), layout.outputs, -1)
        share = (sources[:, layout.disturbances :].sum(axis=1) / total).reshape(shape)
        ratio = (problem.power / total).reshape(shape)
        misfit = ((ratio - np.log(ratio) - 1) * (share > _QUIET_SHARE)) @ SHARE
        # Chance alone leaves up to about a nat per bin.
        plausible = misfit < _QUIET_MISFIT + len(SHARE) / samples
        quiet = plausible & (share @ (2 * SHARE) > _QUIET_SHARE)
        # A young fit has too little data to stand up to a charge against the sensor.
        maturity = np.minimum(samples / (4 * WINDOW), 1.0)
        charge = np.where(quiet, _QUIET_CHARGE, _ROUGH_CHARGE * maturity)
        rough = (_CANDIDATES == ROUGH)[:, None]
        smooth = (_CANDIDATES == SMOOTH)[:, None]
        charge = self._smoothness * samples[:, None] * smooth - charge[:, None] * rough
        blame = (charge[..., None] * (2 * SHARE)).reshape(*free.shape[:2], -1)
        hold = _ANCHOR_NATS * (1 - maturity) * ~np.isnan(problem.anchor)
        return _Goal(
            free,
            problem.power[:, None],
            samples[..., None] * self._share,
            blame * free[..., layout.noises].all(axis=-1, keepdims=True),
            np.nan_to_num(problem.anchor)[:, None],
            hold[:, None] * rough,
        )

    def _expand(self, theta: Array, goal: _Goal) -> Generator[None, None, tuple[Array, ...]]:
        """Return the cost, the data's part of it, its gradient and its Gauss-Newton curvature."""
        white = self._layout.noises
        total, slopes = self.model(theta)
        yield
        ratio = goal.power / total
        slopes /= total[..., None, :]
        # The charge is on the disturbances' share of each bin.
        charged = slopes[..., : white.start, :] * goal.blame[..., None, :]
        blamed = charged[..., self._layout.gains, :].sum(axis=-2)
        slopes *= goal.free[..., None]
        pull = self._stiffness * theta
        misfit = (goal.weights * (ratio - np.log(ratio))).sum(axis=-1)
        cost = misfit + blamed.sum(axis=-1) + (theta * (pull / 2 - self._lift)).sum(axis=-1)
        strain = theta[..., white] - goal.anchor
        slack = 1 + (strain / _ANCHOR_WIDTH) ** 2
        spring = 2 * goal.hold / (_ANCHOR_WIDTH**2 * slack)
        cost += (goal.hold * np.log(slack)).sum(axis=-1)
        pull[..., : white.start] += charged.sum(axis=-1)
        pull[..., white] += spring * strain
        gradient = slopes @ (goal.weights * (1 - ratio) - blamed)[..., None]
        gradient += ((pull - self._lift) * goal.free)[..., None]
        # Where the model is far too low, the cost curves more steeply than at its minimum.
        steep = goal.weights * np.sqrt(np.maximum(ratio, 1.0)) + np.abs(blamed) / 4
        curvature = (slopes * steep[..., None, :]) @ slopes.swapaxes(-1, -2)
        diagonal = np.einsum("...ii->...i", curvature)
        diagonal += self._stiffness + 1e-10 * diagonal
        diagonal[..., white] += spring
        return cost, misfit, gradient, curvature
