"""How each input is doing."""

from typing import NamedTuple

import numpy as np

from iwakf_ros.core.whiteness import Whiteness, whiteness
from iwakf_ros.fusion.calibrations import Estimated
from iwakf_ros.fusion.status import SourceStatus
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.troubles import problems
from iwakf_ros.stream.health import status_of

IN_USE = "in use"
NO_POSITION = "it has an attitude but no position, since only an IMU is fused"


class SensorHealth(NamedTuple):
    """One input's verdict."""

    name: str
    topic: str
    status: str
    """The verdict of `test`. Without innovations to test, it is `IN_USE` or "no data"."""
    problem: str
    tests: dict[str, Whiteness]
    """The whiteness test of each axis that it aids, by a name such as "x" or "yaw"."""
    learned: dict[str, float]
    calibrations: dict[str, Estimated]
    counts: dict[str, int]

    @property
    def test(self) -> Whiteness | None:
        """The test of the axis that is least white."""
        return _least_white(self.tests)


def health(fusion: Fusion) -> list[SensorHealth]:
    """Return how every input is doing."""
    head, found = fusion.filter, []
    for index, source in enumerate(fusion.inputs):
        tests = _whiteness_tests(fusion.status(index))
        test = _least_white(tests)
        status = status_of(test) if test else IN_USE if index in fusion.heard else "no data"
        found.append(
            SensorHealth(
                source.name,
                source.topic,
                status,
                problem="; ".join(problem.text for problem in problems(fusion, index)),
                tests=tests,
                learned=head.learned(index),
                calibrations=head.calibrations(index),
                counts={"received": fusion.received[index], **head.event_counts(index)},
            )
        )
    return found


def _whiteness_tests(sources: list[SourceStatus]) -> dict[str, Whiteness]:
    return {
        axis: whiteness(series)
        for source in sources
        for aid in source.aids
        if aid.innovations and not aid.is_pseudo
        for axis, series in zip(aid.axes, np.transpose(aid.innovations), strict=True)
    }


def _least_white(tests: dict[str, Whiteness]) -> Whiteness | None:
    return min(tests.values(), key=lambda test: test.p_value, default=None)
