"""Several streams in the order in which things happened, whatever their stamps claim."""

import heapq
from collections.abc import Iterator
from itertools import chain, islice

from iwakf_ros.fusion.constants import CONSTANTS
from iwakf_ros.localization.contents import Measured
from iwakf_ros.recordings.drive import Message

_NEAR, _FAR = round(CONSTANTS.history * 1e9), round(CONSTANTS.far * 1e9)
# Messages that show how a stream's stamps relate to its times of arrival.
_FIRST = 21

# When it happened, its input's index, the content, and whether that time is known from its arrival.
Timed = tuple[int, int, Measured, bool]


def merge(streams: list[Iterator[Message]], slow: list[bool]) -> Iterator[Timed]:
    """Yield all messages by time. `slow` inputs may really be seconds late."""
    heads = [list(islice(stream, _FIRST)) for stream in streams]
    lags = [_lag(head) for head in heads]
    usual = min((lag for lag in lags if lag is not None), key=abs, default=0)
    timed = []
    for index, (head, stream, lag) in enumerate(zip(heads, streams, lags, strict=True)):
        shift = 0 if lag is None else lag - usual
        own_clock = not -_NEAR <= shift <= (_FAR if slow[index] else _NEAR)
        timed.append(_timed(chain(head, stream), index, shift * own_clock, lag is not None))
    return heapq.merge(*timed, key=lambda item: item[:2])


def _lag(head: list[Message]) -> int | None:
    """Return by how much arrival follows the stamps, if the times of arrival are real ones."""
    pairs = [(m.stamp, received) for m, received in head if received is not None]
    if len({received for _, received in pairs}) < max(2, len(pairs) / 2):
        return None
    return sorted(received - stamp for stamp, received in pairs)[len(pairs) // 2]


def _timed(messages: Iterator[Message], index: int, shift: int, real: bool) -> Iterator[Timed]:
    last: Message | None = None
    period, time, following = 0, None, next(messages, None)
    while following is not None:
        (measured, received), following = following, next(messages, None)
        if real and last is not None and received is not None and last[1] is not None:
            stamped, arrived = measured.stamp - last[0].stamp, received - last[1]
            # The stamps have jumped if they, and not the arrivals, have left their rhythm.
            if abs(stamped - arrived) > _NEAR and abs(stamped - period) > abs(arrived - period):
                shift += arrived - stamped
                shift *= abs(shift) > _NEAR
            else:
                period = stamped
        last, at = (measured, received), measured.stamp + shift
        if not real and following is not None and following[0].stamp < at - _FAR:
            at = following[0].stamp if time is None else time
        time = at if time is None else max(at, time)
        yield time, index, measured, real
