"""One step of the adaptive filter: predict, weigh, update and learn."""

import numpy as np

from iwakf_ros.core.adaptive import fit
from iwakf_ros.core.adaptive.change import ChangeDetector
from iwakf_ros.core.adaptive.channels import PerChannel
from iwakf_ros.core.adaptive.constants import BLOCK, CONSTANTS
from iwakf_ros.core.adaptive.filters import Filters
from iwakf_ros.core.adaptive.history import History, Record
from iwakf_ros.core.adaptive.jumps import Jump, JumpDetector
from iwakf_ros.core.adaptive.learner import Learner
from iwakf_ros.core.adaptive.members import LEARNED, LIVELIEST, Members
from iwakf_ros.core.adaptive.observer import InverseFilter, Observer
from iwakf_ros.core.adaptive.parameters import Layout
from iwakf_ros.core.adaptive.readout import Readout
from iwakf_ros.core.adaptive.repeats import Observation, Repeats
from iwakf_ros.core.adaptive.start import WarmUp
from iwakf_ros.core.belief import Belief
from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.estimate import Mixture, Step
from iwakf_ros.core.plant import Plant
from iwakf_ros.core.robust import follow, inlier_weight, log_likelihood

# The distance that stands for an open gate.
_OPEN = 1e150


class Engine(PerChannel):
    """The state of all channels. Outputs here have uncorrelated noises."""

    shared = ("_handover", "_ones", "_rows")

    def __init__(self, observer: Observer, layout: Layout, channels: int) -> None:
        self.layout, self.observer, self.gate = layout, observer, 0.0
        outputs, self._n = layout.outputs, len(observer.plant.A)
        self.members = Members(observer.plant, layout, channels)
        self.filters = Filters(self.members)
        self.learner = Learner(layout, fit.SpectrumFit(layout, observer), channels)
        self.repeats, self.jumps = Repeats(channels, outputs), JumpDetector(channels, outputs)
        self.history, self.warm_up = History(channels, outputs), WarmUp(channels, self._n)
        self.detector = ChangeDetector(channels, outputs)
        self.bias = np.zeros((channels, outputs))
        """The variance of each sensor's slow error, as the user states it."""
        self._inverse = InverseFilter(channels, self.members.size, outputs)
        chances = np.array([member.handover for member in CONSTANTS.members])
        self._handover = chances + np.eye(len(chances)) * (1 - chances.sum())
        self._ones = np.ones((len(chances), 1))  # sums over the members, faster than `sum`
        self._weights = np.tile(np.eye(len(chances))[LEARNED], (channels, 1))
        self._level = np.ones_like(self._weights)
        """The factor on each member's variances."""
        self._state = np.zeros((channels, self._n))
        self._block: list[Record] = []
        self._plant, self._rows = observer.plant, list(self.members.rows(observer.plant.C))

    def step(
        self, y: Array, stated: Array | None, plant: Plant, dt: float, control: Array | None
    ) -> Step:
        """Advance by `dt`, assimilate `y` and learn. `stated` holds its variances, or 0."""
        filters = self.filters
        if plant is not self._plant:
            self._plant, self._rows = plant, list(self.members.rows(self.observer.mixing @ plant.C))
        reading = self.repeats.read(y, self.learner.plain)
        noise, news = self.members.noise, reading.fresh
        if stated is not None:
            noise = np.where(stated[..., None] > 0, stated[..., None], noise)
        limit: Array | float = self.gate**2 or _OPEN
        filters.predict(self.members, plant, dt, control, noise)
        weights, level = self._weights.dot(self._handover), self._level
        if warming := self.warm_up.active:
            self._start(reading)
            limit, news = limit * self.warm_up.slack(), news * self.warm_up.done[:, None]
        prior = Mixture(filters.mean, filters.covariance, level, weights)

        for i, row in enumerate(self._rows):
            output = slice(None), slice(i, i + 1)
            measured, used, fresh = reading.value[output], reading.used[output], news[output]
            innovation, modelled = filters.innovate(i, measured, row, noise)
            variance = modelled * level
            distance = innovation * innovation / variance
            capped, before = np.minimum(distance, CONSTANTS.farthest), weights
            evidence = log_likelihood(capped, np.log(variance), CONSTANTS.degrees)
            weights = weights * np.exp(evidence * used)
            weights /= weights.dot(self._ones)
            inlier = (weights * inlier_weight(distance, limit)).dot(self._ones)
            inlier = np.minimum(inlier / CONSTANTS.accepted, 1.0)
            filters.update(i, innovation, inlier * used)
            self._block.append(Record(innovation, modelled, level, before, inlier, fresh, measured))
            level = follow(level, capped, fresh * self._following)
        if warming:
            unscaled = innovation[:, LEARNED] ** 2 / modelled[:, LEARNED]
            level = self.warm_up.level(level, unscaled, reading.fresh[:, -1] > 0)
        self._weights, self._level = weights, level

        state, unseen = self._publish(reading, dt)
        if reading.repeating:
            C, inverse = self.observer.sight(plant)
            shift, rounding = self.repeats.confine(state @ C.T)
            state, unseen = state + shift @ inverse.T, unseen + rounding
        posterior = Mixture(filters.mean, filters.covariance, level, weights)
        if len(self._block) == BLOCK * len(self._rows):
            self._learn()
        elif self.learner.job is not None:
            next(self.learner.job, None)
        return Step(state, y, noise, unseen, prior, posterior)

    def set_observer(self, observer: Observer) -> None:
        """Change the nominal plant, keeping the state and what has been learned."""
        # γ is per sample, so data from another period no longer count.
        other = not 0.8 < observer.plant.period / self.observer.plant.period < 1.25
        self.learner.forget(np.full(len(self._state), other))
        self._inverse.state *= not other
        self.observer, self.learner.fit = observer, fit.SpectrumFit(self.layout, observer)
        self.load()

    def load(self) -> Array:
        """Put the learner's models to use. Return the learned one's steady covariance."""
        learner, observer, theta = self.learner, self.observer, self.learner.theta
        self._sensor_variance = self.layout.sensor_variance(theta)
        unit = (self._sensor_variance / observer.scales.output).min(axis=1)
        varied = learner.fitted & (not learner.frozen)
        self.members.load(theta, learner.models[:, fit.WHITE], unit, varied)
        self.filters.disturb()
        covariance = self._inverse.load(*self.members.learned(observer.plant), observer)
        self._readout = Readout(learner, self.members, observer, self._inverse.variances)
        self._unseen = self.bias + self._readout.unseen

        fixed = learner.plain | (learner.noise_given.all(axis=1) & learner.frozen)
        fixed = (fixed & learner.fitted)[:, None]
        self._following = ~fixed / CONSTANTS.level_memory
        self._level = np.where(fixed, 1.0, self._level)
        self.warm_up.done |= learner.fitted
        return covariance

    def _start(self, reading: Observation) -> None:
        """Take a first state from the sample, where one is wanted."""
        if (which := self.warm_up.starting(reading.used)).any():
            process = np.exp(self.learner.theta[:, self.layout.gains])
            variances = self.observer.scales.diffuse(process, self._sensor_variance)
            state = reading.value @ self.observer.sight(self._plant)[1].T
            self.filters.replace(which, self.members.fresh(state, variances))
            self.jumps.run[which] = 0

    def _publish(self, reading: Observation, dt: float) -> tuple[Array, Array]:
        """Return the blended state and its unseen error, after a look at rejected samples."""
        before, kept, records = self._state, self._readout.kept, self._block[-len(self._rows) :]
        state = (self._weights[:, None] @ self.filters.mean @ self._readout.matrix)[:, 0]
        self._state = state
        usual = not self.jumps.active and (
            self.filters.steady
            or min(w for r in records for w in r.inlier.flat) >= CONSTANTS.rejected
        )
        if usual and kept is None:
            return state, self._unseen
        C, inverse = self.observer.sight(self._plant)
        miss = (reading.value - state.dot(C.T)) * reading.used
        if usual:
            return state + (miss * kept).dot(inverse.T), self._unseen

        rejected = np.hstack([r.inlier for r in records]) < CONSTANTS.rejected
        rejected &= reading.used > 0
        A, step = self._plant.transition(dt)[0], (state - before) @ C.T
        for channel, jump in self.jumps.test(miss, rejected, step, reading.used, A, C).items():
            self._jump(channel, jump)
            miss[channel], rejected[channel] = 0.0, False
        followed = self.jumps.plausible(miss, step) * rejected
        undecided = np.maximum(np.abs(followed), np.abs(miss - followed) * rejected) / 2
        if kept is not None:
            followed += miss * kept * ~rejected
        return state + followed @ inverse.T, self._unseen + undecided**2

    def _jump(self, channel: int, jump: Jump) -> None:
        n, mean, covariance = self._n, self.filters.mean.copy(), self.filters.covariance.copy()
        self._state[channel] += jump.shift
        mean[..., :n], mean[..., self.members.errors.start :] = self._state[channel], 0.0
        spread = jump.variances + self.observer.inverse**2 @ self._sensor_variance[channel]
        covariance[..., :n, :n] += np.diag(spread) / self._level[..., None, None]
        self.filters.replace(np.arange(len(mean)) == channel, Belief(mean, covariance))

    def _learn(self) -> None:
        """Hand the block of samples that has ended to the tests and to the learner."""
        learner, block, self._block = self.learner, Record.join(self._block), []
        predictions = self.history.add(block, self.gate**2 or _OPEN)
        valid = (block.inlier[:, 0] > CONSTANTS.rejected) & (block.fresh[:, 0] > 0)
        self.jumps.note_motion(np.where(valid, predictions, np.nan), self.repeats.still)
        self._level = np.minimum(np.maximum(self._level, 1e-60), 1e80)
        if (lost := self.filters.review()).any():
            state = np.zeros_like(self._state)
            self.filters.replace(lost, self.members.fresh(state, state + 1))
            self.warm_up.restart(lost)

        # Gaps are zeros, made up for by the other samples: white innovations then stay white.
        normalized = block.innovation[:, LEARNED] / np.sqrt(block.variance[:, LEARNED]) * valid
        count = valid.sum(axis=2, keepdims=True)
        makeup = np.sqrt(np.maximum(CONSTANTS.mostly * BLOCK / np.maximum(count, 1), 1.0))
        residuals = self._inverse.run(normalized * block.inlier[:, 0] * makeup)
        if learner.result is not None:
            self._adopt(np.asarray(valid[..., -1].any(axis=1)))

        # Smooth motion comes and goes all the time, which the bank follows without relearning.
        watched = ~fit.SMOOTH[learner.chosen] * (not learner.frozen) * learner.age
        since = self.detector.update(normalized / np.sqrt(block.level[:, LEARNED]), watched)
        if (changed := since > 0).any():
            self.history.restart(changed)
            learner.forget(changed, since)
            learner.given[changed] = False
        learner.observe(residuals, count.any(axis=(1, 2)))

    def _adopt(self, measured: Mask) -> None:
        """Go on with a new fit. `measured` tells the channels that had a sample just now."""
        filters, unknown, level = self.filters, ~self.learner.fitted, self._level[:, LIVELIEST]
        refitted = self.learner.collect()
        steady = self.load()
        if (first := refitted & unknown).any():
            # So far the sensor was followed closely, and its noise is in the state.
            spread = np.einsum("cii->ci", filters.covariance[:, LIVELIEST])[:, : self._n]
            spread = spread * level[:, None] + self._sensor_variance @ self.observer.inverse.T**2
            mean = filters.mean
            filters.replace(first, self.members.fresh(self._state, spread))
            self._inverse.state += (filters.mean - mean)[:, LEARNED]
            self._level = np.where(first[:, None], 1.0, self._level)
        # With the learned filter at its steady gain, the inverse repeats regular data exactly.
        covariance = filters.covariance.copy()
        covariance[:, LEARNED] = steady
        filters.replace(refitted & measured, Belief(filters.mean, covariance))
