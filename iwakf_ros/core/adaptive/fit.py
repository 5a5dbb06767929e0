"""Find the γ whose filter would have made the innovations white.

For any candidate γ, measured power over modelled power is the spectrum that its normalized
innovations would have had. They are white with unit variance when that ratio r is 1 at every
frequency. The cost is the Whittle likelihood, the mean of r - log r - 1. Near its minimum that is
J / 2 summed over all lags (Parseval), and unlike J it cannot be fooled by a huge variance.

Whiteness cannot always tell a rough disturbance from a colored sensor, so several hypotheses are
fitted, and the smoother motion is preferred where they fit about equally.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.adaptive.constants import CONSTANTS, WINDOW
from iwakf_ros.core.adaptive.observer import Observer
from iwakf_ros.core.adaptive.parameters import ABSENT, LOG_LIMIT, SHAPE_LIMIT, Layout, polynomial
from iwakf_ros.core.adaptive.spectrum import FREQUENCIES, SHARE
from iwakf_ros.core.checks import Array, Mask

# The hypotheses. ROUGH is the paper's: any disturbance, and a white sensor. The next two have
# smooth motion, and a sensor error that drifts or rings. WHITE has no color, for comparison.
ROUGH, DRIFTING, RINGING, WHITE = range(4)
HYPOTHESES, SMOOTH = 4, np.array([False, True, True, False])
# Each candidate's hypothesis: first the incumbents, and then challengers that start afresh.
_CANDIDATES = np.array([ROUGH, DRIFTING, RINGING, WHITE, ROUGH, ROUGH, DRIFTING, RINGING])
_SMOOTH = SMOOTH[_CANDIDATES]
# Each challenger's starts, in turn: the disturbance's first two numbers, and the sensor's.
_STARTS = np.array([
    [[0, 0, 0, 0], [-1, 1, 0, 0], [-2, 0, 0, 0], [2, 0, 0, 0]],
    [[-3, 1.5, 0, 0], [1, 1, 0, 0], [0, 1, 0, 0], [-4, 2, 0, 0]],
    [[-2, 0, -0.7, 0], [-3, 1.5, -0.1, 0], [-1.5, 0, -1.2, 0], [-4, 2, -0.3, 0]],
    [[-2, 0, 0, 0.7], [-3, 1.5, -0.7, 0.7], [-2, 0, 0.7, 0.7], [-4, 2, -0.3, 0.7]],
])  # fmt: skip


class Problem(NamedTuple):
    """What a fit starts from. Every array has a leading channel axis."""

    models: Array
    """The best parameters under each hypothesis."""
    chosen: Array
    free: Mask
    colorable: Mask
    """Whether the sensor may be given a color."""
    power: Array
    samples: Array
    turn: Array
    """Picks the challengers' starts."""


class SpectrumFit:
    """Damped Gauss-Newton on many channels and starting points at once."""

    def __init__(self, layout: Layout, observer: Observer) -> None:
        self._layout, self._kinematic, self._hidden = layout, observer.kinematic, observer.hidden
        self._basis = np.vstack([observer.power, observer.power[layout.disturbances :]])
        self._share = np.tile(SHARE, layout.outputs)
        angles = np.arange(layout.order + 1)[:, None] * np.tile(FREQUENCIES, layout.outputs)
        self._cos, self._sin = np.cos(angles), np.sin(angles)
        self._low, self._high = (bound[_CANDIDATES] for bound in _bounds(layout))

    def model(self, theta: Array) -> tuple[Array, Array]:
        """Return the modelled power (..., bins) and its derivatives (..., parameters, bins)."""
        layout, order = self._layout, self._layout.order
        k = layout.reflections(theta)
        # A polynomial is linear in each reflection, so a unit difference is its derivative.
        a = polynomial(k[..., None, :] + np.eye(order + 1, order, k=-1))
        a[..., 1:, :] -= a[..., :1, :]
        a[..., 1:, :] *= (np.array([[-2.0], [2.0]]) * (1 - k * k))[..., None]
        flat, shape = a.reshape(-1, order + 1), (*a.shape[:-1], -1)
        real, imaginary = flat.dot(self._cos).reshape(shape), flat.dot(self._sin).reshape(shape)
        products = real * real[..., :1, :] + imaginary * imaginary[..., :1, :]
        squared = products[..., 0, :] + 1e-30  # |a(ω)|² and |b(ω)|²

        parts = np.exp(theta[..., layout.is_level, None]) * self._basis
        colored = parts[..., : layout.sources, :]
        colored *= squared[..., 1, :] / squared[..., 0, :]
        shapes = products[..., 1:, :] * (colored[..., None, :] / squared)[..., None, :]
        slopes = np.empty((*theta.shape, len(self._share)))
        slopes[..., : layout.noises.start, :] = shapes.reshape(
            *theta.shape[:-1], -1, len(self._share)
        )
        slopes[..., layout.is_level, :] = parts
        return parts.sum(axis=-2), slopes

    def run(self, problem: Problem) -> Generator[None, None, tuple[Array, Array]]:
        """Return better models and the one to use, yielding so that no step pays for all."""
        free = problem.free[:, None] & (problem.colorable[:, None] | ~_SMOOTH)[..., None]
        given = problem.models[:, _CANDIDATES]
        low, high = (np.where(free, bound, given) for bound in (self._low, self._high))
        theta, free = self._start(problem).clip(low, high), low < high
        yield
        theta = self._level(theta, free, problem.power[:, None]).clip(low, high)
        yield
        best = theta, *(yield from self._expand(theta, free, problem))
        _, cost, misfit, gradient, curvature = best
        damping, eye = np.full(cost.shape, 0.3), np.eye(self._layout.size)
        for _ in range(CONSTANTS.iterations):
            # A parameter that presses on its bound is held, so that the others step truly.
            held = np.where(gradient[..., 0] > 0, theta <= low, theta >= high)
            stiff = curvature + (damping[..., None] + 1e12 * held)[..., None] * eye
            step = np.linalg.solve(stiff, gradient)[..., 0]
            step /= np.maximum(np.abs(step).max(axis=-1, keepdims=True) / 2, 1.0)
            trial = (theta - step).clip(low, high)
            yield
            tried = trial, *(yield from self._expand(trial, free, problem))
            better = tried[1] < cost
            for kept, new in zip(best, tried, strict=True):
                kept[better] = new[better]
            damping = np.where(better, damping / 3, damping * 8 + 3)
        yield

        others = np.where(np.arange(HYPOTHESES)[:, None] == _CANDIDATES, 0.0, np.inf)
        winners = np.arange(len(theta))[:, None], (cost[:, None] + others).argmin(axis=2)
        return theta[winners], self._choose(problem, theta[winners], misfit[winners])

    def _choose(self, problem: Problem, models: Array, misfit: Array) -> Array:
        """Return the hypothesis to use: the best fit, once each has paid for what it claims."""
        layout, samples = self._layout, problem.samples + WINDOW
        cost = misfit / samples[:, None]
        cost[:, RINGING] += CONSTANTS.ringing_burden[self._hidden]
        if self._kinematic:
            # A sensor's error that is taken for motion ruins the velocity, so smooth motion may
            # fit worse: the more so, the smoother it is and the less the paper's model fits.
            parts = self.model(models)[1][..., layout.gains, :]
            spectra = parts / np.maximum(self._basis[: layout.disturbances], 1e-300)
            roughness = np.log(spectra.sum(axis=2) @ self._share + 1e-300)
            saved = roughness[:, :1] - roughness - CONSTANTS.free_roughness[self._hidden]
            cost -= CONSTANTS.per_roughness[self._hidden] * np.maximum(saved, 0.0)
            chance = problem.samples * self._share.sum() + CONSTANTS.chance * len(self._share)
            excess = np.maximum(misfit[:, ROUGH] - chance, 0.0) / samples
            cost[:, ROUGH] += CONSTANTS.allowance + CONSTANTS.unfitted * excess
            cost[range(len(cost)), problem.chosen] -= CONSTANTS.hysteresis
            cost[:, WHITE] = np.inf
        else:
            cost[:, SMOOTH] += CONSTANTS.burden
            # White noise has fewer parameters, but must not get by on blaming the sensor.
            blamed = np.maximum(models[:, WHITE] - models[:, ROUGH], 0.0)[:, layout.noises]
            cost[:, WHITE] += CONSTANTS.burden * blamed.sum(axis=1) - CONSTANTS.occam / samples
        cost[~problem.colorable, DRIFTING:WHITE] = np.inf
        best = cost.argmin(axis=1)
        return np.where(problem.free[:, layout.gains].any(axis=1), best, problem.chosen)

    def _start(self, problem: Problem) -> Array:
        """Return the candidates. A challenger starts one disturbance anew and keeps the others."""
        layout, theta = self._layout, problem.models[:, _CANDIDATES]
        turn, which = np.divmod(problem.turn, layout.disturbances)
        starts, used = _STARTS[:, turn % _STARTS.shape[1]].swapaxes(0, 1), min(layout.order, 2)
        motion, errors = layout.split(theta[:, HYPOTHESES:])
        shapes = np.zeros((*starts.shape[:2], 2 * layout.order - 1))
        shapes[..., :used] = starts[..., :used]
        motion[range(len(theta)), :, which, :-1] = shapes
        errors[..., :used] = starts[..., None, 2 : 2 + used]
        errors[..., -1] = theta[:, HYPOTHESES:, layout.noises]
        return theta

    def _level(self, theta: Array, free: Mask, power: Array) -> Array:
        """Bring gains and noises to the data's level, however many decades away they are."""
        levels = self._layout.is_level
        sources, movable = self.model(theta)[1][..., levels, :], free[..., levels]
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
        theta[..., levels] += np.log(scale)
        return theta

    def _expand(
        self, theta: Array, free: Mask, problem: Problem
    ) -> Generator[None, None, tuple[Array, ...]]:
        """Return the cost, the data's part of it, its gradient and its Gauss-Newton curvature."""
        layout = self._layout
        total, slopes = self.model(theta)
        yield
        ratio, weights = (
            problem.power[:, None] / total,
            problem.samples[:, None, None] * self._share,
        )
        slopes /= total[..., None, :]
        misfit = (weights * (ratio - np.log(ratio))).sum(axis=-1)
        # Weak priors: toward white, and away from a gain or a noise of zero.
        stiffness = CONSTANTS.shape_prior * ~layout.is_level
        pull, lift = stiffness * theta, CONSTANTS.level_prior * layout.is_level
        cost = misfit + (theta * (pull / 2 - lift)).sum(axis=-1)

        slopes *= free[..., None]
        gradient = slopes @ (weights * (1 - ratio))[..., None]
        gradient += ((pull - lift) * free)[..., None]
        # Where the model is far too low, the cost curves more steeply than at its minimum.
        steep = weights * np.sqrt(np.maximum(ratio, 1.0))
        curvature = (slopes * steep[..., None, :]) @ slopes.swapaxes(-1, -2)
        diagonal = np.einsum("...ii->...i", curvature)
        diagonal += stiffness + 1e-10 * diagonal
        return cost, misfit, gradient, curvature


def _bounds(layout: Layout) -> tuple[Array, Array]:
    """Return each hypothesis's least and greatest parameters."""
    high = np.tile(np.where(layout.is_level, LOG_LIMIT, SHAPE_LIMIT), (HYPOTHESES, 1))
    bounds = np.stack([-high, high], axis=0)
    (motion, errors), smooth = layout.split(bounds), slice(DRIFTING, WHITE)
    motion[:, WHITE, :, :-1] = errors[..., :-1] = 0.0
    errors[:, [ROUGH, WHITE], :, -1] = ABSENT
    # Low-pass: a first reflection well below 0, and none after it that lifts high frequencies.
    motion[0, smooth, :, 1:-1], motion[1, smooth, :, 0] = 0.0, -CONSTANTS.low_pass
    slowest, (lowest, sharpest) = np.arctanh(CONSTANTS.slowest_pole), np.arctanh(CONSTANTS.ringing)
    errors[0, DRIFTING, :, 0], errors[0, RINGING, :, 0] = -slowest, -lowest
    errors[1, RINGING, :, 0], errors[1, RINGING, :, 1 : min(layout.order, 2)] = slowest, sharpest
    return bounds[0], bounds[1]
