"""fusion_node's inputs, which it takes from DDS in batches instead of one callback each.

An executor spends more time on a message than the filter does, above all Humble's. Batches also
let the node limit the time that it gives to its inputs, so that its output keeps its rate.
"""

import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any, NamedTuple

# The least number of messages that DDS keeps of each input between two batches.
DEPTH = 1000
# Seconds. If a message has waited longer for the CPU, the busiest input is thinned out.
_LONGEST_WAIT = 0.5

# It is given a serialized message and its time of arrival.
Handler = Callable[[bytes, int], None]


class _Waiting(NamedTuple):
    data: bytes
    handler: Handler
    received: int
    """By the node's clock."""
    taken: float
    """By the monotonic clock."""


class Inbox:
    """Subscriptions that the executor does not see, and their messages that are not handled yet."""

    def __init__(self, node: Any, events: Counter[str]) -> None:
        self._node, self._events = node, events
        self._handlers: dict[Any, Handler] = {}
        self._waiting: deque[_Waiting] = deque()

    def subscribe(self, kind: Any, topic: str, handler: Handler, qos: Any, **options: Any) -> None:
        """Add an input. `options` are those of rclpy's `create_subscription`."""
        subscription = self._node.create_subscription(
            kind, topic, lambda _: None, qos, raw=True, **options
        )
        self._node.polled.add(subscription)
        self._handlers[subscription] = handler

    def close(self) -> None:
        """Drop the subscriptions."""
        for subscription in self._handlers:
            self._node.polled.discard(subscription)
            self._node.destroy_subscription(subscription)

    def handle(self, received: int, seconds: float) -> bool:
        """Take what has arrived, and handle it for at most some seconds.

        Return whether no message is left waiting.
        """
        began = time.monotonic()
        self._take(received, began)
        if self._waiting and began - self._waiting[0].taken > _LONGEST_WAIT:
            self._thin_out()
        while self._waiting and time.monotonic() - began < seconds:
            message = self._waiting.popleft()
            message.handler(message.data, message.received)
        return not self._waiting

    def _take(self, received: int, now: float) -> None:
        """Empty the queues of DDS, and interleave them, since they have filled at the same time."""
        batch = []
        for subscription, handler in self._handlers.items():
            depth = subscription.qos_profile.depth or DEPTH
            own = _drain(subscription, depth)
            if len(own) == depth > 1:
                self._events["queue_full"] += 1
            batch += [
                (place / len(own), _Waiting(data, handler, received, now))
                for place, data in enumerate(own, start=1)
            ]
        self._waiting += (message for _, message in sorted(batch, key=lambda item: item[0]))

    def _thin_out(self) -> None:
        """Drop every other message of the input that has the most waiting, but not its last."""
        counts = Counter(message.handler for message in self._waiting)
        ((busiest, remaining),), kept = counts.most_common(1), deque[_Waiting]()
        for message in self._waiting:
            remaining -= message.handler is busiest
            if message.handler is not busiest or remaining % 2 == 0:
                kept.append(message)
        self._events["overload"] += len(self._waiting) - len(kept)
        self._waiting = kept


def _drain(subscription: Any, most: int) -> list[bytes]:
    """Return the serialized messages in a subscription's queue, as an executor takes them."""
    found: list[bytes] = []
    handle = subscription.handle
    with handle:
        while len(found) < most and (taken := handle.take_message(subscription.msg_type, True)):
            found.append(taken[0])
    return found
