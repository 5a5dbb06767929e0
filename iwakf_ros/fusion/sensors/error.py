"""An aid's error, which is white plus first-order colored, and what is learned of it.

Members differ in the ratio of the two and in the correlation time. Each follows the level that
makes its own innovations as large as it expects.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from iwakf_ros.core.belief import wander
from iwakf_ros.core.checks import Array
from iwakf_ros.core.robust import TYPICAL, follow
from iwakf_ros.fusion.bank import Bank, Blend
from iwakf_ros.fusion.constants import ErrorPrior


class SensorError:
    """Its arrays have the members on their first axis, and are replaced, never changed."""

    def __init__(
        self,
        bank: Bank,
        name: str,
        prior: ErrorPrior,
        traits: tuple[str, str],
        variances: Sequence[float],
        known: Mapping[str, float],
    ) -> None:
        """`variances` are the first reading's stated ones, an entry for each axis."""
        self._constants, self._name, self._prior, self._traits = bank.constants, name, prior, traits
        self.stated = _mean(variances)
        first = known.get(f"{name}_noise", math.sqrt(self.stated) or prior.first)
        self.level = np.full(len(bank.member), first**2)
        """The white variance."""
        self.scatter = math.inf
        """The variance from one reading to the next, which no member's model can hide."""
        self.states = slice(len(bank.walk), len(bank.walk) + len(variances))
        """Of the colored part."""
        for _ in variances:
            bank.grow(0.0)
        self.count = 0.0
        """The readings that the level rests on."""
        # Favor the members that are like an earlier run's.
        own = {"color": first * np.sqrt(self._ratios(bank)), "seconds": self._seconds(bank)}
        for label, values in own.items():
            if earlier := known.get(f"{name}_{label}"):
                bank.evidence = bank.evidence - np.log(values / earlier) ** 2 / 2

    @property
    def credible(self) -> bool:
        """Whether it states a variance that its scatter does not belie."""
        least = self.scatter / self._constants.credible if self.scatter < math.inf else 0.0
        return self.stated > least

    def whole(self, bank: Bank) -> Array:
        """Return the variance of both parts together."""
        return self.level * (1 + self._ratios(bank))

    def white(self, variances: Sequence[float]) -> Array:
        """Return a reading's white variances, (members, axes), as unequal as it states them."""
        stated = _mean(variances)
        shares = [variance / stated if stated else 1.0 for variance in variances]
        return np.outer(self.level, shares)

    def steady(self) -> float:
        """Return a floor for what it places: only its word tells of an error that never changes."""
        scatter = self.scatter if self.scatter < math.inf else 0.0
        return self._constants.floor * max(self.stated - 2 * scatter, 0.0)

    def advance(self, bank: Bank, variances: Sequence[float], dt: float, repeated: bool) -> Array:
        """Bring level and colored part up to a reading, and return the variance added to that."""
        before, ratios = self.level, self._ratios(bank)
        self._take_statement(bank, _mean(variances) or self.stated, repeated)
        # c = a c + w. What exceeds the sensor's present error is dropped, and blamed on the pose.
        colored, a = self.level * ratios, np.exp(-dt / self._seconds(bank))
        fresh: Array = colored * (1 - a * a) + a * a * np.maximum(colored - before * ratios, 0.0)
        held = np.einsum("mii->mi", bank.belief.covariance)[:, self.states].max(1)
        shrunk = np.minimum(1.0, self._constants.outgrown * colored / (held + 1e-30))
        kept, added = np.ones_like(bank.belief.mean), np.zeros_like(bank.belief.mean)
        kept[:, self.states], added[:, self.states] = (a * shrunk)[:, None], fresh[:, None]
        bank.belief = wander(bank.belief, kept, added)
        return fresh

    def learn(self, distance: Array, change: Array) -> None:
        """Take the squared Mahalanobis distances, and the change of the miss since the last."""
        axes, self.count = len(change), min(self.count + 1, self._constants.readings)
        gain = 1 / (self.count + 1)
        self.level = follow(self.level, distance, gain, axes)
        scatter = float(change @ change) / (2 * axes) + self._prior.least**2
        usual = scatter if self.scatter == math.inf else self.scatter
        self.scatter = usual * (axes * scatter / usual / TYPICAL[axes]) ** gain

    def learned(self, bank: Bank, blend: Blend) -> dict[str, float]:
        """Return the figures that the evidence has narrowed, and that are not at their floor."""
        noise = math.exp(blend.weights @ np.log(self.level) / 2)
        if noise < 1.5 * self._prior.least:
            return {}
        found = {f"{self._name}_noise": noise}
        ratio, seconds = np.log(self._ratios(bank)) / 2, np.log(self._seconds(bank))
        for label, values, unit in (("color", ratio, noise), ("seconds", seconds, 1.0)):
            mean = blend.weights @ values
            if blend.weights @ (values - mean) ** 2 < self._constants.shown * values.var():
                found[f"{self._name}_{label}"] = unit * math.exp(mean)
        return found

    def _take_statement(self, bank: Bank, stated: float, repeated: bool) -> None:
        """The level follows a stated variance's changes, and is bounded by its size."""
        constants, parts = self._constants, 1 + self._ratios(bank)
        if self.stated and stated != self.stated:
            factor = stated / self.stated
            self.level, self.scatter = self.level * factor, self.scatter * factor
            self.count *= min(factor, 1 / factor)
        self.stated = stated
        if self.credible:
            most = stated * bank.setting("understated", constants.understated) ** 2
            self.level = np.minimum(self.level, most / parts)
        if stated and self.scatter == math.inf:
            # A value that has never changed shows no scatter, so far. Only the floor is left.
            quieter = self.level * (1 - constants.smoothing)
            self.level = quieter if repeated else np.maximum(self.level, stated / parts)
        self.level = np.maximum(self.level, self._prior.least**2)

    def _ratios(self, bank: Bank) -> Array:
        return bank.setting(self._traits[0], self._prior.ratio) ** 2

    def _seconds(self, bank: Bank) -> Array:
        return bank.setting(self._traits[1], self._prior.seconds)


def _mean(variances: Sequence[float]) -> float:
    return sum(variances) / len(variances) if all(variances) else 0.0
