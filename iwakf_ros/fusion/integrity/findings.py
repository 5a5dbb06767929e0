"""What the monitor has found of each source, for the status records."""

from typing import NamedTuple

from iwakf_ros.fusion.integrity.diagnosis import NOISY, UNKNOWN, Diagnosis
from iwakf_ros.fusion.integrity.exclusions import Exclusions
from iwakf_ros.fusion.readings import Kind, Source


class Integrity(NamedTuple):
    """The monitor's view of one source."""

    kind: Kind
    silence: float
    """The seconds from its last reading to the last of any source."""
    withheld: bool
    """Whether the filter bank goes without it."""
    mistake: str
    """What seems to be wrong with its set-up, if anything does."""
    fault: Diagnosis | None = None
    """The likely cause, if the source is broken."""
    decided: bool = True
    """Whether that is final. While the choice is open, another source may yet be blamed."""
    rivals: frozenset[Source] = frozenset()
    """Other sources whose fault would explain the data as well."""


def integrity_of(exclusions: Exclusions, sensor: int) -> dict[Source, Integrity]:
    """Return the view of each source of one sensor that the monitor has heard."""
    monitor = exclusions.monitor
    faults = {source: fault for fault in monitor.accusations for source in fault.sources}
    noisy, found = monitor.noisy(), {}
    for source, signal in monitor.roster.signals.items():
        if source.sensor != sensor:
            continue
        mistake = monitor.conventions.mistake(source, contradicted=source in faults)
        silence = (monitor.now - signal.stamp) / 1e9
        item = Integrity(signal.kind, silence, exclusions.withholds(source), mistake)
        if source in noisy and not signal.repeats:
            item = item._replace(fault=NOISY)
        elif fault := faults.get(source):
            evidence = monitor.evidence.get(source)
            cause = evidence.diagnose() if evidence else UNKNOWN
            decided = fault is not monitor.suspect
            item = item._replace(fault=cause, decided=decided, rivals=fault.rivals)
        found[source] = item
    return found
