"""What is wrong with each input now, as problems in plain words."""

import math
from collections.abc import Iterable, Iterator

from iwakf_ros.fusion.clock import Timed
from iwakf_ros.fusion.integrity.diagnosis import Cause
from iwakf_ros.fusion.integrity.findings import Integrity
from iwakf_ros.fusion.readings import Kind, Quantity, Source
from iwakf_ros.fusion.status import AidStatus, SourceStatus
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.problems import Problem, ProblemKind
from iwakf_ros.localization.settings import KINDS

UNDECIDED = "the sensors contradict each other, and the broken one is being sought"
# A source is reported once it has been silent or rejected for this many seconds and periods.
_WARNING_SECONDS, _WARNING_PERIODS = 3.0, 5
# Rejection is reported only after more than this many rejected readings in a row.
_WARNING_REJECTIONS = 5
# Metres. A silent localizer is reported only this far from its last reading.
_WARNING_DISTANCE = 1.5
# Seconds for which a jump is reported.
_JUMP_SECONDS = 10.0


def problems(fusion: Fusion, index: int, final: bool = False) -> list[Problem]:
    """Return what is wrong with one input now, with at most one problem of each kind.

    With `final`, no more data will come, so the monitor's suspect counts as its decision.
    """
    if unused := _why_unused(fusion, index):
        return [unused]
    found = []
    if setup := fusion.readers[index].problem:
        found.append(setup)
    if (last := fusion.heard.get(index)) is None:
        text = "ignored: its messages are lost, or hold no valid value"
        return found or [Problem(ProblemKind.START, text)]
    found += _timing(fusion, last)
    sources = fusion.status(index)
    found += _silences(sources, ((fusion.newest or 0) - last.stamp - last.delay) / 1e9)
    found += _never_given(fusion, index, sources)
    for status in sources:
        if status.integrity and (fault := _fault(fusion, status.source, status.integrity, final)):
            found.append(fault)
        else:
            found += _gate_problems(fusion, status)
    return list({problem.kind: problem for problem in found}.values())


def is_undecided(fusion: Fusion) -> bool:
    """Return whether the monitor has raised an alarm, and has not yet named its cause."""
    statuses = (status for index in fusion.heard for status in fusion.status(index))
    return any(status.integrity and not status.integrity.decided for status in statuses)


def _why_unused(fusion: Fusion, index: int) -> Problem | None:
    """Return the reason why none of an input's messages reach the filter, if there is one."""
    source = fusion.inputs[index]
    input_type = KINDS[source.kind]
    if not source.variables and not input_type.reading_kind:
        text = f"ignored: {source.name}_config selects nothing that it can give"
        return Problem(ProblemKind.SETUP, text)
    if not input_type.planar and fusion.filter.setup.flat:
        return Problem(ProblemKind.SETUP, "ignored: two_d_mode is true")
    if not fusion.received[index]:
        return Problem(ProblemKind.START, "nothing has come")
    return None


def _timing(fusion: Fusion, last: Timed) -> Iterator[Problem]:
    """Yield what an input's last message has shown of its clock and its delivery."""
    limits, late = fusion.time_limits, f"its messages come {last.delay / 1e9:.1f} s late"
    if last.offset:
        side = "ahead" if last.offset > 0 else "behind"
        text = f"its clock is {abs(last.offset) / 1e9:.1f} s {side}, so its stamps are shifted"
        yield Problem(ProblemKind.CLOCK, text)
    # The one stale pose of a localizer that waits for motion is no lasting problem.
    is_recent = (fusion.newest or 0) - last.stamp - last.delay < limits.late
    if last.delay > limits.late and is_recent:
        fused = last.stamp >= (fusion.newest or 0) - limits.longest_delay
        text = (
            f"{late}, and are {'fused at their stamps' if fused else 'dropped'}. If that lasts, "
            "check its link and its clock, or raise history_length if it is really that late"
        )
        yield Problem(ProblemKind.LATE, text)


def _silences(sources: list[SourceStatus], silence: float) -> Iterator[Problem]:
    """Yield the silence of a whole input, whose last reading has this age, or of one quantity."""
    aids = [aid for source in sources for aid in source.aids if not aid.is_pseudo]
    rates = [rate for source in sources for rate in source.rates]
    delay = _warning_delay([aid.period for aid in aids] + [rate.period for rate in rates])
    if silence > delay:
        if rates or all(map(_is_overdue, aids)):
            yield Problem(ProblemKind.SILENCE, f"nothing usable for {silence:.0f} s")
        return
    silences = {s.source.quantity: s.integrity.silence for s in sources if s.integrity}
    for quantity, seconds in silences.items():
        if seconds > min(silences.values()) + delay:
            text = f"no usable {quantity.value} for {seconds:.0f} s"
            yield Problem(ProblemKind.SILENCE, f"{text}, while its messages go on")


def _never_given(fusion: Fusion, index: int, sources: list[SourceStatus]) -> Iterator[Problem]:
    """Yield the selected rates that have had no valid value. They may yet have one."""
    given = {status.source.quantity for status in sources}
    for quantity in fusion.readers[index].selected_rates:
        if quantity not in given:
            yield Problem(ProblemKind.START, f"its messages hold no valid {quantity.value}")


def _fault(fusion: Fusion, source: Source, integrity: Integrity, final: bool) -> Problem | None:
    """Return the monitor's finding of a source, if it has one."""
    fault, quantity = integrity.fault if integrity.decided or final else None, source.quantity
    if not (fault or integrity.mistake):
        return None
    kind = ProblemKind(quantity.value)
    if integrity.kind in (Kind.GYRO, Kind.FLYING_GYRO):
        kind = ProblemKind.GYRO
    if not fault:
        return Problem(kind, integrity.mistake)
    if fault.cause is Cause.FROZEN and quantity in (Quantity.POSITION, Quantity.HEADING):
        kind = ProblemKind.FROZEN
    text = integrity.mistake or f"its {quantity.value} {fault.text}"
    if integrity.withheld:
        text = f"left out, since {text}"
    else:
        text += ". It stays in use, since no other sensor can stand in for it"
    return Problem(kind, text + _ambiguity(fusion, source, integrity.rivals))


def _ambiguity(fusion: Fusion, source: Source, rivals: Iterable[Source]) -> str:
    """Return the sentence that names the other inputs whose fault would explain the data too."""
    sensors = sorted({rival.sensor for rival in rivals} - {source.sensor})
    names = " or ".join(fusion.inputs[sensor].name for sensor in sensors)
    return f". The data cannot tell this from a fault of {names}, so check both" if names else ""


def _same_quantity(fusion: Fusion, source: Source) -> list[Source]:
    """Return all fused sources of a source's quantity."""
    fused = (other for index in range(len(fusion.inputs)) for other in fusion.filter.status(index))
    return [other for other in fused if other.quantity is source.quantity]


def _gate_problems(fusion: Fusion, status: SourceStatus) -> Iterator[Problem]:
    """Yield what the innovation gate has found of a source's aids."""
    for aid in status.aids:
        rejected_for = aid.last_received - aid.last_accepted
        if aid.is_pseudo or (status.integrity and not status.integrity.decided):
            continue
        if aid.rejections > _WARNING_REJECTIONS and rejected_for > _warning_delay([aid.period]):
            text = f"left out, since its {aid.name} contradicts the others"
            if aid.last_accepted == -math.inf:
                # It has never agreed, so the others count only because they spoke first.
                text += _ambiguity(fusion, status.source, _same_quantity(fusion, status.source))
            yield Problem(ProblemKind.REJECTED, text)
        elif fusion.filter.time - aid.last_jump < _JUMP_SECONDS:
            text = (
                f"its {aid.name} has jumped while the robot did not: it is disturbed, or was reset"
            )
            yield Problem(ProblemKind.JUMP, text)


def _warning_delay(periods: list[float]) -> float:
    """Return the seconds for which sources of these periods may fail before that is reported."""
    return max(_WARNING_SECONDS, _WARNING_PERIODS * max(periods, default=0.0))


def _is_overdue(aid: AidStatus) -> bool:
    """Return whether a silent aid should have sent a reading by now.

    That is unknown until its period is known, and a localizer may publish only after motion.
    """
    should_publish = aid.distance_since is None or aid.distance_since > _WARNING_DISTANCE
    return bool(aid.period) and should_publish
