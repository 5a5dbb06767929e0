"""The active estimator node: messages in, estimates out, and the watch for silence."""

from typing import Any

from iwakf_ros.messages.diagnostics import ERROR, WARN, Status, Trouble, statuses
from iwakf_ros.messages.reader import MessageReader, read_control
from iwakf_ros.nodes.common import message_class, now, steady_timer
from iwakf_ros.nodes.outputs import Outputs
from iwakf_ros.nodes.source import Source, input_qos
from iwakf_ros.nodes.wire import WireReader
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.parameters.settings import full_type
from iwakf_ros.stream.estimator import Estimator

_WATCH_SECONDS = 0.1
_FASTEST_PREDICTION = 0.005


class Session:
    """Everything that exists between activation and deactivation."""

    def __init__(self, node: Any, estimator: Estimator, outputs: Outputs) -> None:
        self._node, self._estimator, self._outputs = node, estimator, outputs
        self._settings, self._clock = estimator.settings, node.get_clock()
        self.received = 0
        self.stamp = 0
        """Of the latest estimate."""
        self._heard_at: int | None = None
        self._predicted_to = 0
        self._timed_out = False
        self._predictor: Any = None
        self._control: Any = None
        self._source = Source(node, self._settings, self._on_measurement)
        self._adopt_type()
        if self._settings["control.type"] != "none":
            self._control_type = full_type(self._settings["control.type"])
            self._control = node.create_subscription(
                message_class(self._control_type),
                "control",
                self._on_control,
                input_qos(self._settings),
            )
        self._watchdog = steady_timer(node, _WATCH_SECONDS, self._watch)
        node.get_logger().info(f"Ready: listening on {self._source.topic}")

    def close(self) -> None:
        """Stop listening and predicting."""
        self._source.close()
        self._set_predicting(False)
        self._node.destroy_timer(self._watchdog)
        if self._control is not None:
            self._node.destroy_subscription(self._control)

    def trouble(self) -> Trouble | None:
        """Return the level and text of what keeps estimates from coming, if anything does."""
        if self._refusal:
            return ERROR, self._refusal
        if self._heard_at is None:
            reason = self._source.why_silent()
            if self._node.get_parameter("use_sim_time").value and not self._clock.now().nanoseconds:
                reason = f"use_sim_time is set but there is no /clock, and {reason}"
            return WARN, f"no data: {reason}"
        if self._timed_out:
            silence = (self._now() - self._heard_at) / 1e9
            return ERROR, f"sensor timeout after {silence:.1f} s: {self._source.why_silent()}"
        if not self._estimator.groups:
            return WARN, f"no data: the messages on {self._source.topic} hold no channel to filter"
        return None

    def report(self, values: dict[str, object], trouble: Trouble | None) -> list[Status]:
        """Return the statuses, and publish the evidence behind them."""
        health = self._estimator.health()
        flow = {"publishers": self._source.matched(), "received": self.received}
        self._outputs.publish_health(self.stamp, health)
        return statuses(health, flow | {"published": self._outputs.published} | values, trouble)

    def _now(self) -> int:
        return now(self._clock)

    def _adopt_type(self) -> None:
        self._reader: MessageReader | WireReader | None = None
        self._refusal = ""
        self._outputs.set_input_type(self._source.type_name)
        try:
            reader = MessageReader(self._source.type_name, self._settings, self._estimator.events)
            self._reader = WireReader(reader) if self._source.raw else reader
        except InputError as error:
            self._refusal = str(error)
            self._node.get_logger().error(self._refusal)

    def _on_measurement(self, message: Any) -> None:
        self._heard_at = self._predicted_to = received = self._now()
        self.received += 1
        self._timed_out = False
        if self._reader is not None:
            for result in self._estimator.process(self._reader.read(message, received)):
                self._outputs.publish(result)
                self.stamp = result.stamp if result.parts else self.stamp

    def _on_control(self, message: Any) -> None:
        self._estimator.control.hold(*read_control(self._control_type, message), self._now())

    def _watch(self) -> None:
        silent = self._heard_at is None or self._timed_out or not self._source.listening
        if silent and self._source.follow_graph():
            self._estimator.reset(keep_restored=True)
            self._adopt_type()
        elif not self._source.listening:
            self._outputs.set_input_type("")
        if self._heard_at is None:
            return
        period = self._estimator.period
        limit = self._settings["measurement.timeout"] or max(10 * period, 0.5)
        if not self._timed_out and self._now() - self._heard_at > limit * 1e9:
            self._timed_out = True
            self._estimator.events["sensor_timeout"] += 1
        self._set_predicting(self._timed_out and self._settings["measurement.predict_on_timeout"])

    def _set_predicting(self, wanted: bool) -> None:
        if wanted and self._predictor is None:
            period = max(self._estimator.period, _FASTEST_PREDICTION)
            self._predictor = steady_timer(self._node, period, self._predict)
        elif not wanted and self._predictor is not None:
            self._node.destroy_timer(self._predictor)
            self._predictor = None

    def _predict(self) -> None:
        present = self._now()
        # Whole periods only, since the coloring advances once per step.
        step = round(1e9 * (self._estimator.period or _FASTEST_PREDICTION))
        dt = (present - self._predicted_to) // step * step
        if self._timed_out and self._heard_at is not None and dt > 0 and self._source.listening:
            self._predicted_to += dt
            for result in self._estimator.predict(
                self._predicted_to - self._heard_at, dt / 1e9, present
            ):
                self._outputs.publish(result)
