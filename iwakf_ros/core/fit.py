"""Find the γ whose filter would have made the innovations white.

For any candidate γ, measured power over modelled power is the spectrum that its normalized
innovations would have had. They are white with unit variance when that ratio r is 1 at every
frequency. The cost is the mean of r - log r - 1, which near its minimum is J / 2 summed over
all lags (Parseval), and which unlike J cannot be fooled by a huge variance.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.parameters import LOG_LIMIT, SHAPE_LIMIT, Layout, polynomial
from iwakf_ros.core.spectrum import FREQUENCIES, SHARE, WINDOW

_ITERATIONS = 6
# Weak priors, in nats: toward white, and away from a gain or a noise of zero.
_SHAPE_PRIOR = 0.3
_LEVEL_PRIOR = 0.25
# A rough disturbance can imitate sensor noise, and the data may not tell them apart. If white
# sensor noise alone explains this share of the spectrum this well, as in smooth motion or at rest,
# it gets the benefit of the doubt. Otherwise, blaming the sensor is the costlier mistake.
_SMOOTH_SHARE, _SMOOTH_MISFIT = 0.92, 0.005
# Nats for giving the sensor the whole spectrum, in the two cases.
_SMOOTH_CHARGE, _ROUGH_CHARGE = -200.0, 12.0
# A change of motion rarely changes the sensor. The pull toward its earlier noise is heavy-tailed,
# so that data which really disagree can break it.
_ANCHOR_NATS, _ANCHOR_WIDTH = 8.0, 0.15
# A challenger must win by this much, or equivalent colorings would take turns.
_LOYALTY = 0.5
# Challengers' first two reflections, in turn: white, slow, and resonances around the circle.
_STARTS = np.array([[0, 0], [-3, 1.5], [-1, 1], [1, 1], [-2, 0], [0, 1], [2, 0], [-4, 2]])


class Problem(NamedTuple):
    """What a fit starts from. Every array has a leading channel axis."""

    theta: Array
    white: Array
    """The parameters of the best white model."""
    free: Mask
    power: Array
    samples: Array
    least_noise: Array
    """A bound under the log noise variances."""
    anchor: Array
    """What those were before a change, or NaN."""
    turn: Array
    """Picks the challengers."""


class _Prior(NamedTuple):
    """What is believed of the sensor noise."""

    blame: Array
    anchor: Array
    hold: Array


class SpectrumFit:
    """Damped Gauss-Newton on many channels and starting points at once."""

    def __init__(self, layout: Layout, basis: Array) -> None:
        self._layout, self._basis = layout, basis
        frequencies = np.tile(FREQUENCIES, layout.outputs)
        self._share = np.tile(SHARE, layout.outputs)
        angles = np.arange(layout.order + 1)[:, None] * frequencies
        self._cos, self._sin = np.cos(angles), np.sin(angles)
        self._nudges = np.eye(layout.order + 1, layout.order, k=-1)
        self._signs = np.array([[-2.0], [2.0]])
        self._is_level = layout.is_level
        self._levels = np.flatnonzero(self._is_level)
        self._stiffness = _SHAPE_PRIOR * ~self._is_level
        self._lift = _LEVEL_PRIOR * self._is_level
        self._limit = np.where(self._is_level, LOG_LIMIT, SHAPE_LIMIT)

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
            slopes[..., i : -layout.outputs : order, :] = shapes[i].reshape(*lead, 2 * count, -1)
        slopes[..., self._levels, :] = sources
        return sources.sum(axis=-2), slopes

    def run(self, problem: Problem) -> Generator[None, None, tuple[Array, Array]]:
        """Return better `theta` and `white`, yielding so that no one step pays for a whole fit."""
        theta, white, free, power, samples, least_noise, anchor, turn = problem
        # Candidates: the incumbent, two challengers, and the best white model.
        candidates = np.stack([theta, theta, theta, white], axis=1)
        free = np.stack([free, free, free, free & self._is_level], axis=1)
        layout, rows = self._layout, np.arange(len(theta))
        for slot in (1, 2):
            # A challenger starts one disturbance's coloring anew and keeps the others.
            which, start = np.divmod(2 * turn.astype(int) + slot - 1, layout.disturbances)[::-1]
            fresh = theta.copy()
            for i in range(2 * layout.order - 1):
                begin = _STARTS[start % len(_STARTS), i] if i < min(layout.order, 2) else 0.0
                fresh[rows, 2 * layout.order * which + i] = begin
            candidates[:, slot] = np.where(free[:, slot], fresh, theta)
        lowest = np.tile(-self._limit, (len(theta), 1, 1))
        lowest[:, 0, layout.noises] = np.maximum(least_noise, -LOG_LIMIT)
        lowest = np.where(free, lowest, -np.inf)
        power, weights = power[:, None], samples[:, None, None] * self._share

        yield
        sources = self.model(candidates)[1][..., self._levels, :]
        yield
        candidates = np.maximum(self._level(candidates, sources, free, power), lowest)
        yield
        hold = _ANCHOR_NATS * np.maximum(1 - samples[:, None] / (4 * WINDOW), 0) * ~np.isnan(anchor)
        blame = self._blame(candidates[:, 3], power, samples) * free[..., -1:]
        blame[:, 3] = 0.0
        prior = _Prior(blame, np.nan_to_num(anchor)[:, None], hold[:, None])
        # One challenger starts at the anchor, in case the incumbent has broken away from it.
        held = (hold > 0) & free[:, 1, layout.noises]
        np.copyto(candidates[:, 1, layout.noises], np.maximum(anchor, least_noise), where=held)
        cost, gradient, curvature = yield from self._expand(candidates, free, power, weights, prior)
        damping = np.full(cost.shape, 0.3)
        eye = np.eye(self._layout.size)
        for _ in range(_ITERATIONS):
            # A parameter that presses on its bound is held, so that the others step truly.
            held = (candidates <= lowest) & (gradient[..., 0] > 0)
            stiff = curvature + (damping[..., None] + 1e12 * held)[..., None] * eye
            step = np.linalg.solve(stiff, gradient)[..., 0]
            step /= np.maximum(np.abs(step).max(axis=-1, keepdims=True) / 2, 1.0)
            trial = np.minimum(np.maximum(candidates - step, lowest), self._limit)
            yield
            tried = yield from self._expand(trial, free, power, weights, prior)
            better = tried[0] < cost
            best = candidates, cost, gradient, curvature
            for kept, new in zip(best, (trial, *tried), strict=True):
                kept[better] = new[better]
            damping = np.where(better, damping / 3, damping * 8 + 3)
        cost[:, 0] -= _LOYALTY
        yield
        return candidates[rows, cost[:, :3].argmin(axis=1)], candidates[:, 3]

    def _level(self, theta: Array, sources: Array, free: Mask, power: Array) -> Array:
        """Bring gains and noises to the data's level, however many decades away they are."""
        movable = free[..., self._levels]
        # Challengers forget the incumbent's split: each source starts by explaining half.
        relative = sources / power[..., None, :]
        peak = relative.max(axis=-1) + 1e-300
        relative /= peak[..., None]
        scale = 0.5 * (relative @ self._share) / ((relative**2 @ self._share) * peak + 1e-300)
        scale[:, 0] = 1.0
        scale = np.where(movable & (scale > 0), scale, 1.0)
        for _ in range(3):
            parts = sources * scale[..., None]
            total = parts.sum(axis=-2, keepdims=True)
            parts /= total
            wanted = (parts * (power[..., None, :] / total)) @ self._share
            scale *= np.where(movable, (wanted + 1e-300) / (parts @ self._share + 1e-300), 1.0)
        theta[..., self._levels] += np.log(scale)
        return np.clip(theta, -self._limit, self._limit)

    def _blame(self, white: Array, power: Array, samples: Array) -> Array:
        """Return the prior's charge on the sensor's share of each bin, (channels, 1, bins)."""
        sources = np.exp(white[:, self._levels, None]) * self._basis
        total, shape = sources.sum(axis=1), (len(white), self._layout.outputs, -1)
        share = (sources[:, self._layout.noises].sum(axis=1) / total).reshape(shape)
        ratio = (power[:, 0] / total).reshape(shape)
        misfit = ((ratio - np.log(ratio) - 1) * (share > _SMOOTH_SHARE)) @ SHARE
        # Chance alone leaves up to about a nat per bin.
        plausible = misfit < _SMOOTH_MISFIT + len(SHARE) / samples[:, None]
        smooth = plausible & (share @ (2 * SHARE) > _SMOOTH_SHARE)
        # A young fit has too little data to stand up to a charge against the sensor.
        rough = _ROUGH_CHARGE * np.minimum(samples[:, None] / (4 * WINDOW), 1.0)
        charge = np.where(smooth, _SMOOTH_CHARGE, rough)
        return (charge[..., None] * (2 * SHARE)).reshape(len(white), 1, -1)

    def _expand(
        self, theta: Array, free: Mask, power: Array, weights: Array, prior: _Prior
    ) -> Generator[None, None, tuple[Array, Array, Array]]:
        """Return the cost with its gradient and Gauss-Newton curvature."""
        total, slopes = self.model(theta)
        yield
        ratio = power / total
        slopes /= total[..., None, :]
        noises = slopes[..., self._layout.noises, :] * prior.blame[..., None, :]
        blamed = noises.sum(axis=-2)
        slopes *= free[..., None]
        pull = self._stiffness * theta
        cost = (weights * (ratio - np.log(ratio)) + blamed).sum(axis=-1)
        cost += (theta * (pull / 2 - self._lift)).sum(axis=-1)
        strain = theta[..., self._layout.noises] - prior.anchor
        slack = 1 + (strain / _ANCHOR_WIDTH) ** 2
        spring = 2 * prior.hold / (_ANCHOR_WIDTH**2 * slack)
        cost += (prior.hold * np.log(slack)).sum(axis=-1)
        pull[..., self._layout.noises] += noises.sum(axis=-1) + spring * strain
        gradient = slopes @ (weights * (1 - ratio) - blamed)[..., None]
        gradient += ((pull - self._lift) * free)[..., None]
        # Where the model is far too low, the cost curves more steeply than at its minimum.
        steep = weights * np.sqrt(np.maximum(ratio, 1.0)) + np.abs(blamed) / 4
        curvature = (slopes * steep[..., None, :]) @ slopes.swapaxes(-1, -2)
        diagonal = np.einsum("...ii->...i", curvature)
        diagonal += self._stiffness + 1e-10 * diagonal
        diagonal[..., self._layout.noises] += spring
        return cost, gradient, curvature
