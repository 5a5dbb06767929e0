"""One step of the adaptive filter: predict, weigh, update and learn."""

from __future__ import annotations

import numpy as np

from iwakf_ros.core.bank import HANDOVER, LEARNED, MEMBERS, NIMBLE, Members
from iwakf_ros.core.belief import Belief, innovate, symmetric, update
from iwakf_ros.core.change import BLOCK, ChangeDetector
from iwakf_ros.core.channels import PerChannel
from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.doubt import Doubt
from iwakf_ros.core.estimate import Mixture, Step
from iwakf_ros.core.fit import ROUGH, SpectrumFit
from iwakf_ros.core.fit import WHITE as WHITE_KIND
from iwakf_ros.core.history import History, Record
from iwakf_ros.core.learner import Learner
from iwakf_ros.core.parameters import Layout
from iwakf_ros.core.plant import Plant
from iwakf_ros.core.reference import Reference
from iwakf_ros.core.repeats import Observation, Repeats
from iwakf_ros.core.start import WarmUp
from iwakf_ros.core.twin import Twin
from iwakf_ros.core.weighing import follow, outlier_weight, reweigh, significant, total

# Stands for an open gate, and squares without overflow.
_NO_GATE = 1e100
# A sample that the blend trusts less than this is doubted.
_DOUBTED = 0.5
# A block with at least this share of its samples counts as complete.
_MOSTLY = 0.9
# The first filter's innovations are this many times what one step of disturbance causes.
_FIRST_SPREAD = 4.0
# The poles between which a sensor's error turns from brief to lasting.
_BRIEF, _LASTING = 0.3, 0.6


class Engine(PerChannel):
    """The state of all channels. Outputs here have uncorrelated noises."""

    def __init__(self, reference: Reference, layout: Layout, channels: int, memory: int) -> None:
        self.layout, self.reference, self.gate = layout, reference, 0.0
        outputs = layout.outputs
        self.bank = Members(reference.plant, layout, channels)
        self.learner = Learner(layout, SpectrumFit(layout, reference), channels, memory)
        self.repeats, self.doubt = Repeats(channels, outputs), Doubt(channels, outputs)
        self.history, self.warm_up = History(channels, outputs), WarmUp(channels, outputs)
        self._twin = Twin(channels, self.bank.size, outputs)
        self._detector = ChangeDetector(channels, outputs)
        self.belief = Belief(np.zeros(self.bank.A.shape[:-1]), np.zeros(self.bank.A.shape))
        self.weights = np.tile(np.eye(MEMBERS)[LEARNED], (channels, 1))
        self._level, self._scale = np.ones((2, channels, MEMBERS))
        self.changes = np.zeros(channels, dtype=int)
        self.bias = np.zeros((channels, outputs))
        """The variance of each sensor's slow error, as the user states it."""
        self._state = np.zeros((channels, len(reference.plant.A)))
        self._block: list[Record] = []
        self._sensors: tuple[Plant | None, Array] = None, np.zeros(0)
        self._sensor_variance = np.zeros((channels, outputs))

    def step(
        self, y: Array, stated: Array | None, plant: Plant, dt: float, control: Array | None
    ) -> Step:
        """Advance by `dt`, assimilate `y` and learn. `stated` holds its variances, or NaN."""
        reading = self.repeats.read(y, self.learner.plain)
        rows, noise = self._rows(plant), self._noise(reading, stated)
        belief = self.bank.predict(self.belief, plant, dt, control)
        weights, scale = self.weights.dot(HANDOVER), self._scale
        if self.warm_up.active:
            belief = self._start(belief, reading, rows)
        prior, gate = Mixture(*belief, scale, weights), self.gate or _NO_GATE

        for i, row in enumerate(rows):
            measured, used = reading.value[:, i, None], reading.used[:, i, None]
            fresh = reading.fresh[:, i, None] * self._judging
            innovation = innovate(belief, measured, row, noise[:, i])
            variance = innovation.variance * scale
            surprise = innovation.value**2 / variance * (used * self._judging)
            before, weights = weights, reweigh(weights, surprise, variance, used)
            trust = total(weights * outlier_weight(surprise, gate))
            belief = update(belief, innovation, trust * used)
            self._block.append(Record(*innovation[:2], scale, before, trust, fresh, measured))
            self._level = follow(self._level, scale, surprise, fresh * self._following)
        self.belief, self.weights, self._scale = belief, weights, significant(self._level)

        state, unseen = self._conclude(plant, dt, reading)
        posterior = Mixture(*self.belief, self._scale, weights)
        noise = self._white_noise if noise is self.bank.noise else _diagonal(noise)
        self._learn(reading)
        return Step(state, y, noise, unseen, prior, posterior)

    def restart(self) -> None:
        """Take the state afresh from the next measurement."""
        self.warm_up.restart()
        self.repeats.restart()

    def set_reference(self, reference: Reference) -> None:
        """Change the nominal plant, keeping the state and what has been learned."""
        if not 0.8 < reference.plant.period / self.reference.plant.period < 1.25:
            self.learner.begin_again()  # γ is per sample
            self._twin = Twin(len(self.weights), self.bank.size, self.layout.outputs)
        self.reference, self.learner.fit = reference, SpectrumFit(self.layout, reference)
        self._twin_current = False
        self.learner.cancel()

    def load(self) -> None:
        """Put the learner's models to use."""
        learner, layout, theta = self.learner, self.layout, self.learner.theta
        varied = learner.fitted & (not learner.frozen)
        self.bank.load(theta, learner.explanations[:, WHITE_KIND], self.reference.reach, varied)
        self._white_noise, self._twin_current = _diagonal(self.bank.noise), False
        stated = learner.noise_given.all(axis=1)
        steady = learner.fitted & (learner.plain | (stated & learner.frozen))
        self._judging = 1.0 * (learner.fitted | self.warm_up.done)[:, None]
        self._following = 1.0 * ~steady[:, None]
        self._level[steady] = 1.0
        self._unfitted = None if learner.fitted.all() else ~learner.fitted[:, None]
        # An error that lasts cannot be told from motion. It stays in the value, where it does no
        # more harm than in the raw signal, and is only kept out of the other states.
        poles = np.tanh(theta[:, layout.noise_poles])
        lasting = np.interp(poles, (_BRIEF, _LASTING), (0.0, 1.0))
        self._readout = np.tile(np.eye(self.bank.size, len(self._state.T)), (len(theta), 1, 1))
        self._readout[:, -layout.outputs :] = lasting[..., None] * self.reference.inverse.T
        # Such an error has a slower part still, which is taken to be as large again.
        self._unseen = self.bias + np.exp(theta[:, layout.colors]) * (poles > 0)

    def _rows(self, plant: Plant) -> Array:
        if self._sensors[0] is not plant:
            self._sensors = plant, self.bank.rows(self.reference.mixing @ plant.C)
        return self._sensors[1]

    def _noise(self, reading: Observation, stated: Array | None) -> Array:
        """Return this sample's white noise variances, (channels, outputs, members)."""
        noise = self.bank.noise
        if stated is not None:
            noise = np.where(stated[..., None] > 0, stated[..., None], noise)
        if reading.floor is not None:
            noise = np.maximum(noise, reading.floor[..., None])
        return noise

    def _start(self, belief: Belief, reading: Observation, rows: Array) -> Belief:
        """Take a first state from the sample, where one is wanted."""
        which, n = self.warm_up.starting(reading.used), self._state.shape[1]
        if not which.any():
            return belief
        theta, layout = self.learner.theta, self.layout
        noise = layout.sensor_variance(theta)
        spread = self.reference.diffuse(np.exp(theta[:, layout.gains]), noise)
        fresh = self.bank.fresh(reading.value @ np.linalg.pinv(rows[:, :n]).T, spread)
        self.doubt.run[which] = 0
        return _where(which, fresh, belief)

    def _conclude(self, plant: Plant, dt: float, reading: Observation) -> tuple[Array, Array]:
        """Return the blended state and its unseen error, after a look at doubted samples."""
        n, outputs, before = self._state.shape[1], self.layout.outputs, self._state
        self._state = state = (self.weights[:, None] @ self.belief.mean @ self._readout)[:, 0]
        records = self._block[-outputs:]
        if self._unfitted is not None:
            # Until the noise is known, the sample itself is the safest value.
            miss = reading.value - state @ self._rows(plant)[:, :n].T
            trusted = np.hstack([r.trust for r in records]) > _DOUBTED
            state = (
                state + (miss * reading.used * trusted * self._unfitted) @ self.reference.inverse.T
            )
        if not self.doubt.active and min(t for r in records for t in r.trust.flat) > _DOUBTED:
            return state, self._unseen
        trust = np.hstack([r.trust for r in records])
        doubted, C = trust < _DOUBTED, self._rows(plant)[:, :n]
        miss = (reading.value - state @ C.T) * reading.used
        jumps = self.doubt.weigh(miss, doubted, reading.used, plant.transition(dt)[0], C)
        if jumps:
            mean, covariance = self.belief.mean.copy(), self.belief.covariance.copy()
            for channel, jump in jumps.items():
                state[channel] += jump.shift
                mean[channel, :, :n], doubted[channel] = state[channel], False
                mean[channel, :, -outputs:] = 0.0
                spread = jump.variances + self.reference.spread(self._sensor_variance[channel])
                scale = self._scale[channel, :, None, None]
                covariance[channel, :, :n, :n] += np.diag(spread) / scale
            self.belief = Belief(mean, covariance)
        if not doubted.any():
            return state, self._unseen
        followed = self.doubt.concession(miss, (state - before) @ C.T) * doubted
        undecided = np.maximum(np.abs(followed), np.abs(miss - followed) * doubted) / 2
        return state + followed @ np.linalg.pinv(C).T, self._unseen + undecided**2

    def _learn(self, reading: Observation) -> None:
        if self.warm_up.active:
            self._find_level(reading)
        if len(self._block) == BLOCK * self.layout.outputs:
            self._end_block()
        elif self.learner.job is not None:
            next(self.learner.job, None)

    def _find_level(self, reading: Observation) -> None:
        """Size the first, fast filter to the data, so that nothing depends on their units."""
        learner, layout = self.learner, self.layout
        records = self._block[-layout.outputs :]
        squares = np.array([r.innovation[:, LEARNED] ** 2 for r in records]).T
        level = self.warm_up.measure(squares, reading.fresh, learner.fitted, self._state.shape[1])
        which = (level.max(axis=1) > 0) & ~learner.given[:, layout.gains].max(axis=1)
        if which.any():
            theta = learner.theta[which]
            gain = np.log(
                (level[which] / (_FIRST_SPREAD * self.reference.kick)).max(axis=1, keepdims=True)
            )
            shift = np.zeros(len(which))
            shift[which] = gain[:, 0] - theta[:, layout.gains].max(axis=1)
            theta += shift[which, None] * (layout.is_level & ~learner.given[which])
            learner.assume(which, theta)
            factor = np.exp(shift)[:, None, None, None]
            self.belief = Belief(self.belief.mean, self.belief.covariance * factor)
        if which.any() or (self.warm_up.done != (self._judging[:, 0] > 0)).any():
            self.load()

    def _adopt(self) -> None:
        """Go on with a new fit. A sensor that proves much noisier was followed too closely."""
        self.load()
        variance, n = self.layout.sensor_variance(self.learner.theta), self._state.shape[1]
        noisier = (variance > 4 * self._sensor_variance).any(axis=1)
        first = ~self._sensor_variance.any(axis=1) & self.learner.fitted
        self._sensor_variance = variance * self.learner.fitted[:, None]
        if (which := noisier & self.learner.fitted).any():
            spread = np.einsum("cmii->cmi", self.belief.covariance)[:, NIMBLE, :n]
            fresh = self.bank.fresh(self._state, spread + self.reference.spread(variance))
            before, self.belief = self.belief, _where(which, fresh, self.belief)
            self._twin.shift((self.belief.mean - before.mean)[:, LEARNED])
            self._level[which] = 1.0
            self.weights = np.where(first[:, None], np.eye(MEMBERS)[NIMBLE], self.weights)

    def _pair_twin(self, settle: Mask) -> None:
        """With the same gain as the learned filter, the twin repeats regular data exactly."""
        plant, self._twin_current = self.reference.plant, True
        model = *self.bank.learned(plant), self.bank.rows(plant.C)
        steady = self._twin.load(*model, self.reference.observer[0])
        covariance = self.belief.covariance.copy()
        covariance[settle, LEARNED] = steady[settle]
        self.belief = Belief(self.belief.mean, covariance)

    def _end_block(self) -> None:
        learner, outputs = self.learner, self.layout.outputs
        block = Record._make(
            np.array(part).reshape(BLOCK, outputs, *part[0].shape).transpose(2, 3, 1, 0)
            for part in zip(*self._block, strict=True)
        )
        self._block = []
        self._tidy()
        predictions = self.history.add(block, self.gate or _NO_GATE)
        believed = block.trust[:, 0] > _DOUBTED
        self.doubt.note_motion(
            np.where(believed & (block.fresh[:, 0] > 0), predictions, np.nan), self.repeats.still
        )

        # Gaps are zeros, made up for by the other samples: white innovations then stay white.
        valid = believed * block.fresh[:, 0]
        share = valid.mean(axis=2, keepdims=True)
        normalized = block.innovation[:, LEARNED] / np.sqrt(block.variance[:, LEARNED]) * valid
        if not self._twin_current:
            self._pair_twin(np.zeros_like(learner.fitted))
        gain = 1 / np.sqrt(np.clip(share / _MOSTLY, 1 / BLOCK, 1))
        residuals = self._twin.run(normalized * block.trust[:, 0] * gain)
        if (refitted := learner.collect()).any():
            self._adopt()
            self._pair_twin(refitted & valid[..., -1].any(axis=1))

        scaled = normalized / np.sqrt(block.scale[:, LEARNED])
        # Smooth motion comes and goes all the time, which the bank follows without relearning.
        watched = (learner.kind == ROUGH) & (not learner.frozen)
        if (since := self._detector.update(scaled, learner.age * watched)).any():
            self.changes += since > 0
            self.history.restart(since > 0)
            learner.forget(since)
        learner.observe(residuals, share.max(axis=(1, 2)), self.weights[:, LEARNED])

    def _tidy(self) -> None:
        """Remove what rounding has left, and restart an unstable plant that has run away."""
        self._level = np.clip(self._level, 1e-30, 1e30)
        mean, covariance = self.belief.mean, symmetric(self.belief.covariance)
        self.belief = Belief(mean, covariance)
        sound = (np.abs(covariance).max(axis=(1, 2, 3)) < 1e120) & (np.abs(mean).max((1, 2)) < 1e60)
        sound &= (np.einsum("cmii->cmi", covariance) >= 0).all(axis=(1, 2))
        if not sound.all():
            state = np.zeros_like(self._state)
            self.belief = _where(~sound, self.bank.fresh(state, state + 1), self.belief)
            self.warm_up.restart(~sound)


def _where(which: Mask, chosen: Belief, other: Belief) -> Belief:
    return Belief(
        np.where(which[:, None, None], chosen.mean, other.mean),
        np.where(which[:, None, None, None], chosen.covariance, other.covariance),
    )


def _diagonal(noise: Array) -> Array:
    return noise.swapaxes(1, 2)[..., None] * np.eye(noise.shape[1])
