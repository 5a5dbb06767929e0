"""Routes each sample's channels, by name, to their filters."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from iwakf_ros.core.checks import MAX_VALUE, Array
from iwakf_ros.parameters.settings import Settings
from iwakf_ros.stream.clock import DROP, FAR, RESTART, Tick
from iwakf_ros.stream.control import Control
from iwakf_ros.stream.group import Group, Part
from iwakf_ros.stream.health import Health
from iwakf_ros.stream.model import NOISE_KEYS, Learned, Model
from iwakf_ros.stream.result import Result
from iwakf_ros.stream.sample import EVENTS, Sample

_MAX_ROUTES = 256


class Estimator:
    """Everything between a sample and its estimate. It has no clock or thread of its own."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.model = Model(settings)
        self.events: Counter[str] = Counter()
        self.control = Control(self.model.controls, settings, self.events)
        self.restored: Mapping[str, Learned] = {}
        """What channels start from when they first appear, ahead of the `initial.*` settings."""
        self.groups: list[Group] = []
        self._routes: dict[tuple[str, ...], tuple[list[Group], int]] = {}
        self._latest: dict[Group, Sample] = {}

    def process(self, sample: Sample) -> list[Result]:
        """Return the results that this sample decides: usually just its own."""
        groups, ignored = self._routes.get(sample.names) or self._route(sample)
        if ignored:
            self.events["ignored_channel"] += ignored
        if not groups:
            self.events["empty_message"] += not ignored
            return [Result(sample, sample.stamp or sample.received or 0, [])]
        ticks = []
        for group in groups:
            if group.sources.is_foreign(sample):
                ticks.append((group, Tick(sample, sample.stamp or 0, DROP, "second_publisher")))
            else:
                ticks += [
                    (group, tick) for tick in group.clock.advance(sample, group.cadence.period)
                ]
        return self._run(ticks)

    def flush(self) -> list[Result]:
        """Return the samples that were still held back when the input ended."""
        return self._run([(group, tick) for group in self.groups for tick in group.clock.flush()])

    def predict(self, ahead: int, dt: float, now: int) -> list[Result]:
        """Return predictions `ahead` nanoseconds past the last samples, `dt` past the last call."""
        results: dict[Sample, Result] = {}
        for group, sample in self._latest.items():
            stamp = (group.clock.last or 0) + ahead
            result = results.setdefault(sample, Result(sample, stamp, []))
            result.parts.append(group.predict(dt, self._control(group, now)[0]))
        return list(results.values())

    def reset(self, *, keep_restored: bool = False) -> None:
        """Forget every channel, with its state and what it learned. The counts go on."""
        self.events.update(self.counts() - self.events)
        self.groups, self._routes, self._latest = [], {}, {}
        if not keep_restored:
            self.restored = {}

    def apply_settings(self) -> None:
        """Take up the settings that may change at run time."""
        for group in self.groups:
            group.apply_settings()

    def health(self) -> list[Health]:
        """Return how every channel is doing."""
        return [item for group in self.groups for item in group.health()]

    def learned(self) -> dict[str, Learned]:
        """Return every channel's noise model, including restored ones not heard from yet."""
        found = dict(self.restored)
        for group in self.groups:
            found.update(group.learned())
        return found

    @property
    def signature(self) -> dict[str, object]:
        """See `store.Learning`."""
        return self.model.signature

    def stored(self) -> dict[str, Any]:
        """See `store.Learning`."""
        return {name: asdict(item) for name, item in self.learned().items()}

    def restore(self, channels: dict[str, Any]) -> None:
        """See `store.Learning`. Older files lack the keys of the sensor's color."""
        found = {}
        for name, item in channels.items():
            pole, share, ringing = (float(item.get(key, 0.0)) for key in NOISE_KEYS[1:])
            std = float(item["noise_std"])
            found[name] = Learned(tuple(item["gamma"]), std, pole, share, ringing)
            self.model.colorings(found[name].gamma)
            if not (0 < std < 1e40 and abs(pole) < 1 and abs(ringing) < 1 and 0 <= share <= 1):
                raise ValueError(f"the sensor noise of {name!r} is out of range")
        self.restored = found

    def counts(self) -> Counter[str]:
        """Return how often each of `EVENTS` has happened."""
        total = Counter({name: self.events[name] for name in EVENTS})
        for group in self.groups:
            for counts in group.counts():
                total.update(counts)
        return total

    @property
    def period(self) -> float:
        """The shortest nominal period among the channels, or 0 while none is known."""
        return min(filter(None, (g.cadence.period for g in self.groups)), default=0.0)

    def _run(self, ticks: list[tuple[Group, Tick]]) -> list[Result]:
        results: dict[Sample, Result] = {}
        events = set()
        for group, (sample, stamp, elapsed, event) in ticks:
            result = results.get(sample) or results.setdefault(sample, Result(sample, stamp, []))
            if event:
                events.add((event, sample))
            if elapsed is DROP:
                continue
            if sample.frame != group.frame:
                group.frame, elapsed = sample.frame, RESTART
                events.add(("frame_change", sample))
            result.stamp = stamp
            stamped = event not in ("zero_stamp", "frozen_stamp") and sample.stamped
            result.parts.append(self._step(group, sample, stamp, elapsed, stamped))
            if elapsed > 0 and group.cadence.dropped >= FAR:
                events.add(("gap", sample))
        # Counted per sample, not per group.
        for event, _ in events:
            self.events[event] += 1
        return list(results.values())

    def _step(
        self, group: Group, sample: Sample, stamp: int, elapsed: float, stamped: bool
    ) -> Part:
        values = _arrange(sample.values, sample, group, math.nan)
        if not sum(map(abs, values)) <= MAX_VALUE:
            values = [value if abs(value) <= MAX_VALUE else math.nan for value in values]
            self.events["missing_value"] += sum(map(math.isnan, values))
        variances = None
        if sample.variances and self.settings["measurement.use_covariance"]:
            stated = zip(group.names, _arrange(sample.variances, sample, group, 0.0), strict=True)
            variances = [0.0 if self.model.noise_std(name) else v for name, v in stated]
        control, stale = self._control(group, sample.received or stamp)
        if stale:
            self.events["control_timeout"] += 1
        self._latest[group] = sample
        return group.step(values, variances, elapsed, stamped, control)

    def _control(self, group: Group, now: int) -> tuple[Array | None, bool]:
        if self.settings["control.type"] == "none":
            return None, False
        return self.control.current(group.names[:: self.model.outputs], now)

    def _route(self, sample: Sample) -> tuple[list[Group], int]:
        """Split and create groups so that some of them cover exactly this sample's channels."""
        chosen = self.settings["measurement.channels"]
        names = dict.fromkeys(name for name in sample.names if not chosen or name in chosen)
        if self.model.outputs > 1 and names:
            names = dict.fromkeys(chosen)  # one plant's outputs stay together
        groups = []
        for group in list(self.groups):
            inside = tuple(name for name in group.names if name in names)
            if inside and inside != group.names:
                outside = group.select(tuple(n for n in group.names if n not in names))
                if group in self._latest:
                    self._latest[outside] = self._latest.pop(group)
                self.groups[self.groups.index(group)] = outside
                group = group.select(inside)
                self.groups.append(group)
                self._routes.clear()
            if inside:
                groups.append(group)

        known = {name for group in self.groups for name in group.names}
        new = [name for name in names if name not in known]
        room = self.settings["measurement.max_channels"] - len(known)
        for rate in (False, True):
            alike = tuple(n for n in new[:room] if self.model.is_rate(n in sample.rates) == rate)
            if alike:
                groups.append(Group(alike, sample, self.model, self.settings, self.restored))
                self.groups.append(groups[-1])
        if len(self._routes) >= _MAX_ROUTES:
            self._routes.clear()
        self._routes[sample.names] = groups, len(new[room:])
        return self._routes[sample.names]


def _arrange(values: list[float], sample: Sample, group: Group, absent: float) -> list[float]:
    """Return a sample's values in a group's order. Of two with one name, the first counts."""
    if group.names == sample.names:
        return values
    by_name = dict(zip(sample.names[::-1], values[::-1], strict=True))
    return [by_name.get(name, absent) for name in group.names]
