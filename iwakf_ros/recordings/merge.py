"""A recording's messages, given to the clocks as they arrived and to the filter as they happened.

The clocks judge every stamp, just as in the live node. This module only puts messages in order.
"""

import heapq
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby, islice
from statistics import median_high, median_low

from iwakf_ros.fusion.clock import Admitted, Break, Timed
from iwakf_ros.fusion.constants import TimeLimits
from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.recordings.drive import Message

# The number of a stream's messages that show how its stamps relate to its times of arrival.
_FIRST = 101
# Arrivals that run this much faster or slower than the stamps were made up by a converter.
_UNREAL = 5
# The number of later messages whose stamps show whether a stamp is wild.
_WITNESSES = 7
# Nanoseconds. Streams that begin further apart have clocks of different epochs.
_OTHER_EPOCH = 86_400 * 10**9

# The time by which a message is sorted, its input's index, its content, and its time of arrival.
_Arrival = tuple[int, int, Measured, int | None]


def merge(
    streams: list[Iterator[Message]], fusion: Fusion, on_message: Callable[[], object]
) -> Iterator[tuple[int, Admitted]]:
    """Yield each stamp of the timeline, with the messages for `Fusion.fuse` that have it."""
    heads = [list(islice(stream, _FIRST)) for stream in streams]
    whole = [chain(head, stream) for head, stream in zip(heads, streams, strict=True)]
    limits, lag = fusion.time_limits, _recorder_lag(heads, fusion)
    if lag is None:
        offsets = _epoch_offsets(heads)
        ordered = [
            _by_stamp(stream, index, limits, offsets.get(index, 0), bool(offsets))
            for index, stream in enumerate(whole)
        ]
        if offsets:
            fusion.clock.set_lag(0, live=True)
    else:
        ordered = [_by_arrival(stream, index) for index, stream in enumerate(whole)]
        fusion.clock.set_lag(lag, live=abs(lag) < limits.recorded)

    def admitted() -> Iterator[Timed | Break]:
        for _, index, measured, received in heapq.merge(*ordered, key=lambda item: item[:2]):
            on_message()
            yield from fusion.admit(index, measured, received)
        yield from fusion.clock.close()

    for stamp, group in groupby(_sorted(admitted(), limits.longest_delay), lambda item: item[0]):
        yield stamp, [item for _, item in group]


def _recorder_lag(heads: list[list[Message]], fusion: Fusion) -> int | None:
    """Return by how much the recorder's clock is ahead of the stamps, if its times are real."""
    lags = {k: lag for k, head in enumerate(heads) if (lag := _lag(head)) is not None}
    if not lags or any(received is None for head in heads for _, received in head):
        return None
    limits = fusion.time_limits
    if any(-limits.lead <= lag <= limits.late for lag in lags.values()):
        return 0

    def relative_period(index: int) -> float:
        return _span([measured.stamp for measured, _ in heads[index]]) / len(heads[index])

    # No sensor has the recorder's clock, so the output uses the fastest sensor's.
    return lags[
        min(lags, key=lambda index: (fusion.inputs[index].is_localizer, relative_period(index)))
    ]


def _epoch_offsets(heads: list[list[Message]]) -> dict[int, int]:
    """Return the offsets of the streams whose stamps count from another epoch than most do.

    Without times of arrival, such a stream can only be taken to begin with the others.
    """
    starts = {
        index: median_low(measured.stamp for measured, _ in head[:3])
        for index, head in enumerate(heads)
        if len(head) > _WITNESSES
    }
    usual = median_high(starts.values()) if starts else 0
    return {k: start - usual for k, start in starts.items() if abs(start - usual) > _OTHER_EPOCH}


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


def _by_arrival(messages: Iterator[Message], index: int) -> Iterator[_Arrival]:
    return ((received or 0, index, measured, received) for measured, received in messages)


def _by_stamp(
    messages: Iterator[Message], index: int, limits: TimeLimits, offset: int, timed: bool
) -> Iterator[_Arrival]:
    """Let a stream without times of arrival arrive at its stamps, less an offset.

    The clocks are told that time only if it is `timed`, so that they find the offset.
    """
    time, following = None, deque(measured for measured, _ in islice(messages, _WITNESSES))
    while following:
        following += (measured for measured, _ in islice(messages, 1))
        measured = following.popleft()
        at = measured.stamp
        if following and min(item.stamp for item in following) < at - limits.jump:
            typical = median_low(item.stamp for item in following)
            # A wild stamp must not hold up the messages after it.
            at = at if typical >= at - limits.jump else typical if time is None else time
        time = at if time is None else max(at, time)
        yield time - offset, index, measured, time - offset if timed else None


def _sorted(items: Iterable[Timed | Break], window: int) -> Iterator[tuple[int, Timed | Break]]:
    """Sort the messages between breaks, as far as they are out of order by at most `window`."""
    waiting: list[tuple[int, int, int, Timed]] = []
    stamp = 0
    for count, item in enumerate(chain(items, [None])):
        if isinstance(item, Timed):
            heapq.heappush(waiting, (item.stamp, item.sensor, count, item))
        while waiting and not (isinstance(item, Timed) and waiting[0][0] >= item.stamp - window):
            stamp, _, _, message = heapq.heappop(waiting)
            yield stamp, message
        if isinstance(item, Break):
            yield stamp, item
