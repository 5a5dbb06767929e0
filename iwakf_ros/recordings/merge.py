"""Several streams in the order in which things happened, whatever their stamps claim."""

import heapq
from collections.abc import Iterator
from itertools import chain, islice

from iwakf_ros.fusion.constants import CONSTANTS
from iwakf_ros.localization.contents import Measured
from iwakf_ros.recordings.drive import Message

_NEAR, _FAR = round(CONSTANTS.min_history * 1e9), round(CONSTANTS.clock_jump * 1e9)
# Messages that show how a stream's stamps relate to its times of arrival.
_FIRST = 101
# Arrivals that run this much faster or slower than the stamps are those of a conversion.
_UNREAL = 5

# When it happened, its input's index, the content, and whether its arrival has confirmed that time.
Timed = tuple[int, int, Measured, bool]


def merge(streams: list[Iterator[Message]], slow: list[bool]) -> Iterator[Timed]:
    """Yield all messages by time. `slow` inputs may really be seconds late."""
    heads = [list(islice(stream, _FIRST)) for stream in streams]
    whole = [chain(head, stream) for head, stream in zip(heads, streams, strict=True)]
    lags = {k: lag for k, head in enumerate(heads) if (lag := _lag(head)) is not None}
    if not lags or any(received is None for head in heads for _, received in head):
        return heapq.merge(*map(_by_stamp, whole, range(len(whole))), key=lambda item: item[:2])
    # The clock that counts is the recorder's own, or else that of the fastest input.
    fastest = min(
        lags, key=lambda k: (slow[k], _span([m.stamp for m, _ in heads[k]]) / len(heads[k]))
    )
    lag = min(lags.values(), key=abs)
    arrivals = heapq.merge(*map(_indexed, whole, range(len(whole))), key=lambda item: item[:2])
    return _in_order(_by_arrival(arrivals, lag if abs(lag) < _NEAR else lags[fastest], slow))


def _span(times: list[int]) -> int:
    """Return that of the middle half, which a wild value does not reach."""
    return sorted(times)[3 * len(times) // 4] - sorted(times)[len(times) // 4]


def _lag(head: list[Message]) -> int | None:
    """Return by how much arrival follows the stamps, if the times of arrival are real ones."""
    pairs = [(m.stamp, received) for m, received in head if received is not None]
    if len(pairs) < 4:
        return None
    stamped, arrived = (_span(list(times)) for times in zip(*pairs, strict=True))
    early = sorted(received - stamp for stamp, received in pairs[:9])
    return early[len(early) // 2] if stamped / _UNREAL < arrived < stamped * _UNREAL else None


def _by_stamp(messages: Iterator[Message], index: int) -> Iterator[Timed]:
    time, following = None, next(messages, None)
    while following is not None:
        (measured, _), following = following, next(messages, None)
        at = measured.stamp
        if following is not None and following[0].stamp < at - _FAR:
            at = (
                following[0].stamp if time is None else time
            )  # a wild stamp must not block the rest
        time = at if time is None else max(at, time)
        yield time, index, measured, False


def _indexed(messages: Iterator[Message], index: int) -> Iterator[tuple[int, int, Measured]]:
    return ((received or 0, index, measured) for measured, received in messages)


def _by_arrival(
    arrivals: Iterator[tuple[int, int, Measured]], lag: int, slow: list[bool]
) -> Iterator[Timed]:
    """A stamp is believed if it fits the others', or goes on from one that did."""
    believed: dict[int, int] = {}
    for received, index, measured in arrivals:
        stamp, expected = measured.stamp, received - lag
        fits = -(_FAR if slow[index] else _NEAR) <= stamp - expected <= _NEAR
        if fits or (index in believed and 0 <= stamp - believed[index] <= _NEAR):
            believed[index] = stamp
            if not slow[index] or all(slow) or stamp > expected:
                lag = received - stamp  # a simulator's time drifts, and a recorder stalls
            yield stamp, index, measured, True
        else:
            yield expected, index, measured, True


def _in_order(items: Iterator[Timed]) -> Iterator[Timed]:
    waiting: list[tuple[int, int, int, Timed]] = []
    for count, item in enumerate(items):
        heapq.heappush(waiting, (item[0], item[1], count, item))
        while waiting[0][0] < item[0] - _FAR:
            yield heapq.heappop(waiting)[-1]
    while waiting:
        yield heapq.heappop(waiting)[-1]
