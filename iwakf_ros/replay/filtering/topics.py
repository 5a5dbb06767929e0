"""`replay --bag`: the topics that iwakf_node would have published."""

from iwakf_ros.messages.diagnostics import array, statuses
from iwakf_ros.messages.layouts import FILTERED_TYPES
from iwakf_ros.messages.writer import PER_SAMPLE, PERIODIC
from iwakf_ros.recordings.bags.writer import WRITER, BagWriter
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.result import Result


class NodeTopics:
    """Writes what iwakf_node would have published."""

    def __init__(self, bag: BagWriter, estimator: Estimator, input_type: str | None) -> None:
        self._bag, self._estimator, self._input_type = bag, estimator, input_type
        self._received = self._published = 0
        self._reported: int | None = None

    def add(self, result: Result) -> None:
        """Write one sample's messages, and the diagnostics if they are due."""
        self._received += 1
        message = WRITER.estimate(result) if result.parts else None
        if message is None:
            return
        self._published += 1
        write, stamp, time = self._bag.write, result.stamp, result.sample.received or result.stamp
        write("/estimate", time, message)
        if self._input_type in FILTERED_TYPES:
            write("/estimate/with_covariance", time, WRITER.filtered(self._input_type, result))
        for name, numbers in PER_SAMPLE.items():
            write(f"/iwakf_node/{name}", time, WRITER.numbers(stamp, numbers(result)))

        estimator = self._estimator
        if self._reported is None:
            self._reported = time
        if abs(time - self._reported) >= estimator.settings["diagnostics.period"] * 1e9:
            self._reported, health = time, estimator.health()
            counts = {
                "received": self._received,
                "published": self._published,
                **estimator.counts(),
            }
            write(
                "/diagnostics", time, array(WRITER, stamp, "/iwakf_node", statuses(health, counts))
            )
            for name, evidence in PERIODIC.items():
                write(f"/iwakf_node/{name}", time, WRITER.numbers(stamp, evidence(health)))
