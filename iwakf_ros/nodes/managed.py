"""What both estimating nodes are: a lifecycle, parameters, services, diagnostics and a memory."""

import time
import traceback
from collections import Counter
from collections.abc import Callable
from typing import Any, Protocol

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool, Trigger

from iwakf_ros.messages.diagnostics import OK, WARN, Status, Trouble, array, node_status
from iwakf_ros.nodes.common import WRITER, declare, overrides, steady_timer
from iwakf_ros.nodes.event_log import EventLog
from iwakf_ros.nodes.memory import Memory
from iwakf_ros.parameters.schema import InputError, Schema
from iwakf_ros.stream.store import Learning

_START_UP_ONLY = ("autostart", "diagnostics.period")


class Estimating(Learning, Protocol):
    """What a configured node holds."""

    def reset(self) -> None:
        """Forget the state and what was learned."""

    def apply_settings(self) -> None:
        """Take up the settings that may change at run time."""

    def counts(self) -> Counter[str]:
        """Return how often each irregularity has happened."""


class Closing(Protocol):
    """Topics that can be withdrawn."""

    def close(self) -> None:
        """Withdraw them."""


class Listening(Closing, Protocol):
    """What an active node holds besides."""

    def trouble(self) -> Trouble | None:
        """Return what keeps estimates from coming, if anything does."""

    def report(self, values: dict[str, object], trouble: Trouble | None) -> list[Status]:
        """Return the statuses, and publish whatever else goes with them."""


class ManagedNode(LifecycleNode):
    """Configured, it holds what was learned. Active, it also listens and publishes."""

    def __init__(self, name: str, schema: Callable[[dict[str, Any]], Schema]) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.given = overrides(self)
        self._schema, self.settings = declare(self, schema, read_only=False)
        self.build()  # a bad parameter stops start-up, with or without autostart
        self._configured: tuple[Estimating, Closing, Memory] | None = None
        self._session: Listening | None = None
        self._log = EventLog(self.get_logger())
        self._saved_at = time.monotonic()

        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.add_on_set_parameters_callback(self._on_set_parameters)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_service(SetBool, "~/freeze", self._on_freeze)
        self.create_service(Trigger, "~/save", self._on_save)
        steady_timer(self, self.settings["diagnostics.period"], self._report)
        steady_timer(self, 1.0, self._save_if_due)
        for service in self.services:
            if service.srv_name.endswith("change_state"):
                self._change_state, service.callback = service.callback, self._on_change_state
        if self.settings["autostart"]:
            for trigger in (self.trigger_configure, self.trigger_activate):
                if trigger() != TransitionCallbackReturn.SUCCESS:
                    raise InputError(f"{name} could not start: the log above has the cause")

    def build(self) -> Any:
        """Return the filter that the settings describe."""
        raise NotImplementedError

    def offer(self) -> Any:
        """Return the publishers."""
        raise NotImplementedError

    def listen(self, estimator: Any, outputs: Any) -> Listening:
        """Return the subscriptions."""
        raise NotImplementedError

    def finish(self) -> int:
        """Save and let go of everything."""
        self._clean_up()
        return 0

    def on_configure(self, state: Any) -> Any:
        """Build the filter, load its memory and offer its topics."""
        return self._attempt("configure", self._configure)

    def on_activate(self, state: Any) -> Any:
        """Start listening."""
        return self._attempt("activate", self._activate)

    def on_deactivate(self, state: Any) -> Any:
        """Stop listening."""
        return self._attempt("deactivate", self._deactivate)

    def on_cleanup(self, state: Any) -> Any:
        """Save what was learned, and drop the filter."""
        return self._attempt("clean up", self._clean_up)

    on_shutdown = on_error = on_cleanup

    def _attempt(self, verb: str, action: Callable[[], None]) -> Any:
        # rclpy would swallow the exception, and drop the node back to unconfigured.
        try:
            action()
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else traceback.format_exc()
            self.get_logger().error(f"Could not {verb}: {cause}")
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        estimator = self.build()
        memory = Memory(estimator, self.settings["state.file"], self.get_logger())
        self._configured, self._log = (estimator, self.offer(), memory), EventLog(self.get_logger())

    def _activate(self) -> None:
        assert self._configured is not None
        subscriptions, timers = set(super().subscriptions), set(self.timers)
        try:
            self._session = self.listen(*self._configured[:2])
        except Exception:
            # An inactive node must not go on hearing what it had subscribed to so far.
            for subscription in set(super().subscriptions) - subscriptions:
                self.destroy_subscription(subscription)
            for timer in set(self.timers) - timers:
                self.destroy_timer(timer)
            raise

    def _deactivate(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            session.close()

    def _clean_up(self) -> None:
        self._deactivate()
        configured, self._configured = self._configured, None
        if configured is not None:
            estimator, outputs, memory = configured
            self._log.update(estimator.counts())
            memory.save()
            outputs.close()

    def _on_change_state(self, request: Any, response: Any) -> Any:
        # Before Kilted, rclpy lets an impossible transition raise, which ends the process.
        wanted, machine = request.transition, self._state_machine
        if wanted.label or wanted.id in [item[0] for item in machine.available_transitions]:
            return self._change_state(request, response)
        self.get_logger().warning(
            f"Transition {wanted.id} is not possible while {machine.current_state[1]}. "
            "Under a lifecycle manager, set autostart to false."
        )
        response.success = False
        return response

    def _on_set_parameters(self, parameters: list[Any]) -> Any:
        try:
            changes = {
                p.name: self._check_change(p.name, p.value)
                for p in parameters
                if p.name in self._schema.parameters
            }
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.settings.update(changes)
        if self._configured is not None:
            self._configured[0].apply_settings()
        return SetParametersResult(successful=True)

    def _check_change(self, name: str, value: Any) -> Any:
        parameter = self._schema.parameters[name]
        value = parameter.parse(value)
        if value != self.settings[name] and not parameter.live:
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
        period = self.settings["state.save_period"]
        if self._configured is not None and 0 < period <= time.monotonic() - self._saved_at:
            self._saved_at = time.monotonic()
            self._configured[2].save()

    def _report(self) -> None:
        if self._configured is None or self._session is None:
            statuses = [node_status((OK, "inactive" if self._configured else "unconfigured"), {})]
        else:
            estimator, _, memory = self._configured
            counts, trouble = estimator.counts(), self._session.trouble()
            self._log.update(counts)
            if problem := memory.problem:
                trouble = (trouble[0], f"{trouble[1]}; {problem}") if trouble else (WARN, problem)
            values = {"frozen": str(self.settings["adaptation.frozen"]).lower(), **counts}
            statuses = self._session.report(values, trouble)
        now, name = self.get_clock().now().nanoseconds, self.get_fully_qualified_name()
        self._diagnostics.publish(array(WRITER, now, name, statuses))
