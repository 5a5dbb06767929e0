"""Everything between the inputs' messages and the fused pose. It has no clock or thread."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from iwakf_ros.fusion.filter import PlanarFilter, Pose
from iwakf_ros.fusion.inputs import SET_POSE, Fix, Reading
from iwakf_ros.fusion.model import Model
from iwakf_ros.fusion.reader import InputReader, Measured, Place
from iwakf_ros.fusion.settings import inputs_of
from iwakf_ros.schema import InputError, nearest
from iwakf_ros.settings import ESTIMATOR, Settings
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.sample import Sample

_SHORTEST_HISTORY = 1.5
# Nanoseconds. Stamps further than this from the others must go on for a while, and alone.
_FAR, _CONFIRMED = 10 * 10**9, 5 * 10**8
_MOST_HELD = 2000
# Nanoseconds between the samples of height, roll and pitch that are filtered.
_TILT_STEP = 39_000_000


class Tilt(NamedTuple):
    """Height, roll or pitch."""

    value: float = 0.0
    rate: float = 0.0
    variance: float = 1e-6
    rate_variance: float = 1e-6


class Fusion:
    """The readers, the planar filter, and the channels beside the plane."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.place = settings, Place(settings)
        self.inputs = inputs_of(settings)
        self.events: Counter[str] = Counter()
        self.model = Model([source.sensor() for source in self.inputs])
        self._known: dict[tuple[str, str], float] = {}
        start: dict[str, dict[str, float]] = {}
        for name, value in zip(settings["initial.names"], settings["initial.values"], strict=True):
            start.setdefault(name.partition(".")[0], {})[name.partition(".")[2]] = value
        self.readers = self._new_readers()
        self.received = [0] * len(self.inputs)
        self.dropped = [0] * len(self.inputs)
        """Readings in a row that did not fit the timeline."""
        self.heard: list[int | None] = [None] * len(self.inputs)
        try:
            self.restore(start)
        except ValueError as error:
            raise InputError(f"parameter initial.names or initial.values: {error}") from None

    def add(self, index: int, measured: Measured) -> Reading | None:
        """Take one message's content, and return what was made of it."""
        self.received[index] += 1
        reader = self.readers[index]
        reading = reader.convert(measured)
        if reader.tilt:
            self._follow_tilt(index, measured.stamp)
        if reading is None:
            self.events["empty_message"] += not reader.tilt
        elif self.is_near(reading.stamp):
            self._drop_held()
            self._accept(reading)
        else:
            self._hold(reading)
        return reading

    def is_near(self, stamp: int) -> bool:
        """Return whether a stamp is on the present timeline."""
        return self.newest is None or abs(stamp - self.newest) <= _FAR

    def set_pose(self, place: complex, heading: float, variance: float) -> None:
        """Take over a pose in the world frame, from now on."""
        if self.newest is None:
            self._start((place.real, place.imag, heading))
        else:
            self.newest += 1
            self.filter.add(Reading(self.newest, SET_POSE, None, Fix(place, variance), heading))

    def estimate(self, stamp: int) -> Pose | None:
        """Return the pose at the newest stamp or a later one, once there is any."""
        return None if self.newest is None else self.filter.estimate(max(stamp, self.newest))

    def tilt(self, name: str) -> Tilt:
        """Return the estimate of z, roll or pitch."""
        return self._tilts.get(name, Tilt())

    def reset(self) -> None:
        """Forget the pose and what was learned."""
        self._known, self.readers = {}, self._new_readers()
        self._start()

    def apply_settings(self) -> None:
        """Take up the settings that may change at run time."""
        self.filter.learner.frozen = self.settings["adaptation.frozen"]

    def counts(self) -> Counter[str]:
        """Return how often each irregularity has happened."""
        return sum(self.filter.watch.counts, Counter(self.events))

    @property
    def signature(self) -> dict[str, object]:
        """See `store.Learning`."""
        return {"fusion": {i.name: sorted(i.variables) for i in self.inputs}}

    def stored(self) -> dict[str, Any]:
        """See `store.Learning`."""
        found: dict[str, dict[str, float]] = {}
        for (owner, name), value in (
            self.learned().items() if self.filter.learner.passes or self._known else ()
        ):
            found.setdefault(owner, {})[name] = value
        return found

    def restore(self, channels: dict[str, Any]) -> None:
        """See `store.Learning`."""
        figures = [(figure.owner, figure.name) for figure in self.model.figures]
        known = {
            (owner, name): float(v) for owner, item in channels.items() for name, v in item.items()
        }
        for key, value in known.items():
            if key not in figures and key not in self.model.calibration:
                names = [".".join(other) for other in (*figures, *self.model.calibration)]
                raise ValueError(
                    f"{'.'.join(key)} is unknown: the nearest is {nearest('.'.join(key), names)}"
                )
            if not (0 < value < 1e6 if key in figures else abs(value) < 10):
                raise ValueError(f"{'.'.join(key)} is {value}, which is out of range")
        self._known = known
        self._start()

    def learned(self) -> dict[tuple[str, str], float]:
        """Return the figures and the calibration, by owner and name."""
        mean, figures = self.filter.belief.mean[0].tolist(), self.filter.figures.tolist()
        found = {(f.owner, f.name): v for f, v in zip(self.model.figures, figures, strict=True)}
        calibration = self.model.calibration.items()
        return found | {k: math.remainder(mean[state], math.tau) for k, state in calibration}

    def _new_readers(self) -> list[InputReader]:
        return [InputReader(i, s, self.place, self.events) for i, s in enumerate(self.inputs)]

    def _start(self, pose: tuple[float, float, float] | None = None) -> None:
        settings, model, known = self.settings, self.model, self._known
        state = settings["initial_state"] or (0.0,) * 6
        figures = np.array([known.get((f.owner, f.name), f.usual) for f in model.figures])
        # An IMU without a compass starts from another heading each time.
        calibration = {
            s: known[k]
            for k, s in model.calibration.items()
            if k in known and k[1] != "heading_offset"
        }
        first = model.first_belief(pose or (state[0], state[1], state[5]), calibration, figures)
        history = max(settings["history_length"], _SHORTEST_HISTORY)
        self.filter = PlanarFilter(model, first, figures, history, settings["sensor_timeout"])
        self.newest: int | None = None
        self._held: list[Reading] = []
        self._stream = Estimator(ESTIMATOR.parse({}))
        self._tilts: dict[str, Tilt] = {}
        self._tilted: dict[str, tuple[int, int]] = {}
        self.apply_settings()

    def _accept(self, reading: Reading) -> None:
        if self.filter.add(reading):
            self.newest = max(reading.stamp, reading.stamp if self.newest is None else self.newest)
            self.heard[reading.sensor], self.dropped[reading.sensor] = reading.stamp, 0
        else:
            self.events["late_stamp"] += 1
            self.dropped[reading.sensor] += 1

    def _hold(self, reading: Reading) -> None:
        if self._held and abs(reading.stamp - self._held[-1].stamp) > _FAR * 100:
            self._drop_held()
        self._held.append(reading)
        if reading.stamp - self._held[0].stamp >= _CONFIRMED or len(self._held) > _MOST_HELD:
            held, self._held = self._held, []
            if reading.stamp < (self.newest or 0):
                self.events["time_reset"] += 1
                self.events.update(sum(self.filter.watch.counts, Counter()))
                self._known, self.readers = self.learned(), self._new_readers()
                self._start()
            else:
                self.events["gap"] += 1
            for item in held:
                self._accept(item)

    def _drop_held(self) -> None:
        for reading in self._held:
            self.events["wild_stamp"] += 1
            self.dropped[reading.sensor] += 1
        self._held.clear()

    def _follow_tilt(self, index: int, stamp: int) -> None:
        """Filter each channel from the first input that gives it."""
        values = {}
        for name, value in self.readers[index].tilt.items():
            owner, last = self._tilted.get(name, (index, stamp - _TILT_STEP))
            if owner == index and abs(stamp - last) >= _TILT_STEP:
                values[name], self._tilted[name] = value, (index, stamp)
        sample = Sample(stamp, tuple(values), list(values.values()), angles=frozenset({"roll"}))
        for result in self._stream.process(sample) if values else ():
            for part in result.parts:
                variances = np.diagonal(part.estimate.covariance, axis1=1, axis2=2).tolist()
                for name, *state, both in zip(
                    part.names, part.value, part.derivative, variances, strict=True
                ):
                    self._tilts[name] = Tilt(*state, *both)
