"""iwakf_node: the lifecycle, parameters, services and diagnostics around the estimator."""

import threading
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool, Trigger

from iwakf_ros.messages.diagnostics import OK, WARN, diagnostics
from iwakf_ros.messages.reader import MessageReader
from iwakf_ros.nodes.common import WRITER, declare, steady_timer
from iwakf_ros.nodes.event_log import EventLog
from iwakf_ros.nodes.memory import Memory
from iwakf_ros.nodes.outputs import Outputs
from iwakf_ros.nodes.session import Session
from iwakf_ros.schema import InputError
from iwakf_ros.settings import ESTIMATOR, full_type
from iwakf_ros.stream.estimator import Estimator

_SUCCESS = TransitionCallbackReturn.SUCCESS
_START_UP_ONLY = ("autostart", "diagnostics.period")


class EstimatorNode(LifecycleNode):
    """Configured, it holds what was learned. Active, it also listens and publishes."""

    def __init__(self, stop: threading.Event) -> None:
        super().__init__("iwakf_node", automatically_declare_parameters_from_overrides=True)
        self._settings = declare(self, ESTIMATOR, read_only=False)
        self._build_estimator()  # a bad parameter stops start-up, with or without autostart
        self._configured: tuple[Estimator, Outputs, Memory] | None = None
        self._session: Session | None = None
        self._log = EventLog(self.get_logger())
        self._saved_at = time.monotonic()

        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.add_on_set_parameters_callback(self._on_set_parameters)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_service(SetBool, "~/freeze", self._on_freeze)
        self.create_service(Trigger, "~/save", self._on_save)
        steady_timer(self, self._settings["diagnostics.period"], self._report)
        steady_timer(self, 1.0, self._save_if_due)
        if self._settings["autostart"]:
            self.trigger_configure()
            self.trigger_activate()

    def finish(self) -> int:
        """Save and let go of everything."""
        self.on_cleanup(None)
        return 0

    def on_configure(self, state: Any) -> Any:
        """Build the estimator, load its memory and offer its topics."""
        try:
            estimator = self._build_estimator()
        except InputError as error:
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        outputs = Outputs(self, self._settings["qos.depth"])
        self._configured = estimator, outputs, Memory(estimator, self.get_logger())
        self._log = EventLog(self.get_logger())
        return _SUCCESS

    def on_activate(self, state: Any) -> Any:
        """Start listening."""
        assert self._configured is not None
        self._session = Session(self, *self._configured[:2])
        return _SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        """Stop listening."""
        if self._session is not None:
            self._session.close()
        self._session = None
        return _SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        """Save what was learned, and drop the estimator."""
        self.on_deactivate(state)
        if self._configured is not None:
            estimator, outputs, memory = self._configured
            self._log.update(estimator.counts())
            memory.save()
            outputs.close()
        self._configured = None
        return _SUCCESS

    on_shutdown = on_error = on_cleanup

    def _build_estimator(self) -> Estimator:
        estimator = Estimator(self._settings)
        if self._settings["measurement.type"] != "auto":
            MessageReader(
                full_type(self._settings["measurement.type"]), self._settings, estimator.events
            )
        return estimator

    def _on_set_parameters(self, parameters: list[Any]) -> Any:
        try:
            changes = {
                p.name: self._check_change(p.name, p.value)
                for p in parameters
                if p.name in ESTIMATOR.parameters
            }
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._settings.update(changes)
        if self._configured is not None:
            self._configured[0].apply_settings()
        return SetParametersResult(successful=True)

    def _check_change(self, name: str, value: Any) -> Any:
        parameter = ESTIMATOR.parameters[name]
        value = parameter.parse(value)
        if value != self._settings[name] and not parameter.live:
            if name in _START_UP_ONLY:
                raise InputError(f"{name} is read only at start-up")
            if self._configured is not None:
                raise InputError(
                    f"{name} shapes the running filter or its topics, so it can change only while "
                    "the node is unconfigured: deactivate and clean up first, or restart"
                )
        return value

    def _on_reset(self, request: Any, response: Any) -> Any:
        response.success, response.message = False, "the node is not configured"
        if self._configured is not None:
            self._configured[0].reset()
            response.success, response.message = True, "state and learning start over"
        return response

    def _on_freeze(self, request: Any, response: Any) -> Any:
        result = self.set_parameters([Parameter("adaptation.frozen", value=request.data)])[0]
        response.success = result.successful
        response.message = "adaptation is frozen" if request.data else "adaptation is running"
        return response

    def _on_save(self, request: Any, response: Any) -> Any:
        response.success, response.message = False, "the node is not configured"
        if self._configured is not None:
            response.success, response.message = self._configured[2].save()
        return response

    def _save_if_due(self) -> None:
        period = self._settings["state.save_period"]
        if self._configured is not None and 0 < period <= time.monotonic() - self._saved_at:
            self._saved_at = time.monotonic()
            self._configured[2].save()

    def _report(self) -> None:
        now, name = self.get_clock().now().nanoseconds, self.get_fully_qualified_name()
        if self._configured is None or self._session is None:
            idle = OK, "inactive" if self._configured else "unconfigured"
            self._diagnostics.publish(diagnostics(WRITER, now, name, [], {}, idle))
            return
        estimator, outputs, memory = self._configured
        health, counts = estimator.health(), estimator.counts()
        self._log.update(counts)
        trouble = self._session.trouble()
        if memory.problem:
            trouble = (
                (trouble[0], f"{trouble[1]}; {memory.problem}")
                if trouble
                else (WARN, memory.problem)
            )
        values = {
            "received": self._session.received,
            "published": outputs.published,
            "frozen": str(self._settings["adaptation.frozen"]).lower(),
            **counts,
        }
        self._diagnostics.publish(diagnostics(WRITER, now, name, health, values, trouble))
        outputs.publish_health(self._session.stamp, health)
