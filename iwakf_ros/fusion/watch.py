"""Feeds the checks from the filter's sensors, and takes out those that they blame."""

import math

from iwakf_ros.fusion import checks
from iwakf_ros.fusion.bank import Blend
from iwakf_ros.fusion.checks import Checks, Total, Witness
from iwakf_ros.fusion.motion.step import Interval
from iwakf_ros.fusion.rates import FORWARD, SIDEWAYS, TURN, Channel, Rates
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.agreement import Agreement
from iwakf_ros.fusion.sensors.aid import Aid, Context
from iwakf_ros.fusion.sensors.heading import Heading
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform


def add_rates(book: Checks, rates: Rates, step: Interval, blend: Blend, end: Transform) -> None:
    """Take a step of every channel, in use or not."""
    time, live = rates.marked + step.dt, set()
    for channel in rates.channels.values():
        if (witness := _witness_of(channel)) is None or not channel.live:
            continue
        # Uncalibrated, or a sensor's fault could be learned before it is named.
        swept: complex = channel.swept(time)
        if channel.axis != TURN:
            way = (swept.real, 0.0, 0.0) if channel.axis == FORWARD else (0.0, swept.real, 0.0)
            ends = (rotation.rotate(turn, way) for turn in (blend.transform.turn, end.turn))
            swept = complex(*rotation.plus(*ends)[:2]) / 2
        elif channel.prior.inertial:
            swept -= blend.mean[channel.bias] * step.dt
        book.totals[witness] = Total(book.value(witness) + swept, channel.period)
        live.add(witness)
    for witness in {_witness_of(channel) for channel in rates.channels.values()} - live:
        if witness is not None:
            book.forget(witness)
    for witness in sorted(live):
        book.compare(witness, time, True)


def admits(
    book: Checks, aid: Aid, reading: Reading, pose: Transform, step: Interval, context: Context
) -> bool:
    """Take an aid's reading, and return whether it is to be used."""
    if isinstance(aid, Agreement):
        # A sensor must not be calibrated against one that may be broken.
        pair = {_witness_of(context.rates.channels[key]) for key in aid.channels}
        return None in pair or any(set(k) == pair and p.streak < 0 for k, p in book.pairs.items())
    turning, time = isinstance(aid, Heading), aid.seen
    repeated, aid.value = reading.value == aid.value, reading.value
    aid.repeats = aid.repeats + 1 if repeated else 0
    if not turning and aid.places != (0, 1):
        return True
    if repeated:
        return _may_repeat(aid, step, turning)
    witness = Witness(aid.sensor, checks.HEADING if turning else checks.POSITION)
    if turning:
        if time - aid.changed > 1.5 * book.constants.hold[0]:
            book.forget(witness)  # it may have gone round meanwhile
        east, north, _ = rotation.rotate(rotation.without_heading(pose.turn), reading.value[1:])
        total, angle = book.value(witness).real, reading.value[0] - math.atan2(north, east)
        place = complex(total + math.remainder(angle - total, math.tau))
    else:
        x, y, _ = rotation.rotate(pose.turn, reading.arm or (0.0, 0.0, 0.0))
        place = complex(reading.value[0] - x, reading.value[1] - y)
    aid.missed, aid.frozen, aid.changed, aid.compared = 0.0, False, time, time
    stated, scatter = aid.error.stated, aid.error.scatter
    book.totals[witness] = Total(place, aid.period, math.sqrt(max(scatter, stated)), stated > 0)
    oriented = any(type(a) is Heading and a.alive(time) and not a.doubted for a in context.others)
    book.compare(witness, time, oriented)
    # Without its position a robot is lost, and following it costs at most its error.
    return not turning or witness not in book.faults


def _may_repeat(aid: Aid, step: Interval, turning: bool) -> bool:
    """A repeat is news only if the robot may really be where it was."""
    constants, time, axes = aid.constants, aid.seen, (TURN,) if turning else (FORWARD, SIDEWAYS)
    rate = math.hypot(
        *(s.share * s.channel.smooth for s in step.moving() if s.channel.axis in axes)
    )
    moving = rate > constants.repeat[turning]
    aid.missed += rate * (time - aid.compared) * moving
    aid.compared = time
    far = aid.missed > constants.verdict * constants.evidence[turning]
    aid.frozen |= far and time - aid.changed > constants.verdict * constants.hold[0]
    return not (moving or aid.frozen)


def _witness_of(channel: Channel) -> Witness | None:
    if channel.axis in (FORWARD, SIDEWAYS):
        return Witness(channel.sensor, checks.SPEED)
    turning = checks.GYRO if channel.prior.inertial else checks.TURN
    return Witness(channel.sensor, turning) if channel.axis == TURN else None


def enforce(book: Checks, rates: Rates, step: Interval) -> None:
    """Take the faulty channels out of the next step, and let the others back in."""
    # The turn that was lost while a broken sensor led is handed to the one that takes over.
    for channel, share, _, _ in step.shares if book.faults else ():
        fault = book.faults.get(_witness_of(channel) or Witness(-1, ""))
        if fault and not channel.faulty and fault.against.quantity in (checks.TURN, checks.GYRO):
            rates.channels[fault.against.sensor, TURN].total += share * fault.owed.real
    for channel in rates.channels.values():
        channel.faulty = bool(book.faults) and _witness_of(channel) in book.faults
