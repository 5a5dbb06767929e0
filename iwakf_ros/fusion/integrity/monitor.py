"""Fault detection and exclusion: which sources are broken, and since when.

The main filter uses every healthy source. Each sub-filter is a copy of it from some seconds ago
that has since left one source or one whole sensor out, so if one is broken, one sub-filter is
clean. When a sub-filter explains the remaining sources far better than the main filter does, what
it left out is excluded. An excluded source has a trial filter that uses it again, and is taken back
once that filter has fitted for long enough. Stamps are nanoseconds.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from iwakf_ros.fusion.integrity.constants import Limits
from iwakf_ros.fusion.integrity.conventions import Conventions
from iwakf_ros.fusion.integrity.diagnosis import Evidence, Sample
from iwakf_ros.fusion.integrity.separation import MAIN, Separation, Sources, Variant
from iwakf_ros.fusion.integrity.signals import RATES, Observation, own_values
from iwakf_ros.fusion.integrity.sources import Roster
from iwakf_ros.fusion.readings import Kind, Reading, Source


class Fault(NamedTuple):
    """Sources that are left out together."""

    sources: Sources
    since: int
    rivals: Sources
    """Other sources whose fault would explain the data as well."""


class Outcome(NamedTuple):
    """One epoch's outliers among the rates, and its readmitted sources."""

    outliers: list[Source]
    """The rates whose readings in this epoch no filter could explain."""
    recovered: dict[Source, int]
    """The sources that are taken back, with the stamp since which they have agreed."""


class _SubFilter(NamedTuple):
    left_out: Sources
    copied: int


class _Trial(NamedTuple):
    fault: Fault
    copied: int
    agreed: float = 0.0
    """Seconds for which the sources have agreed since the copy."""


class Monitor:
    """Decides which sources are excluded and readmitted.

    Its filters are indexed in this order: the main one, the sub-filters, and the trial filters.
    """

    def __init__(self, gravity: float, max_slews: Mapping[Kind, float], limits: Limits) -> None:
        """`gravity` is zero in the plane. `max_slews` has the bank's spike limit for each rate."""
        self._gravity, self.limits = gravity, limits
        self.roster, self.conventions = Roster(max_slews, limits), Conventions()
        self.suspect: Fault | None = None
        """The best explanation of an alarm, while the choice is open."""
        self.evidence: dict[Source, Evidence] = {}
        """For each suspected or excluded source, its values beside those of the others."""
        self.now = 0
        self._separation: Separation
        self._sub_filters: list[_SubFilter] = []
        self._trials: list[_Trial] = []
        self._alarm, self._misfit_at_renewal = 0, 0.0

    @property
    def accusations(self) -> list[Fault]:
        """The faults that have been decided and have not ended, and the suspect's."""
        return [trial.fault for trial in self._trials] + ([self.suspect] if self.suspect else [])

    @property
    def used(self) -> Sources:
        """The sources of the main filter."""
        return frozenset(self.roster.latest).difference(*(t.fault.sources for t in self._trials))

    def noisy(self) -> dict[Source, int]:
        """Return the sources that have been noisy for long enough, and since when."""
        latest = self.now - self.limits.noisy_time * 1e9
        onsets = ((source, signal.noisy_since) for source, signal in self.roster.signals.items())
        return {source: since for source, since in onsets if since is not None and since < latest}

    def step(self, readings: Iterable[Reading], start: int, end: int) -> Outcome:
        """Take the epoch after `start` and up to `end`."""
        known, middle, dt = len(self.roster.latest), (start + end) // 2, (end - start) / 1e9
        self.now, observations = end, self.roster.observe(readings, middle)
        if not observations:
            return Outcome([], {})
        self.conventions.add(observations, min(dt, self.limits.silence))
        if len(self.roster.latest) > known or dt > self.limits.silence:
            self._restart()
            dt = min(dt, self.limits.epoch)
        separation, misfit_before = self._separation, self._separation.misfits[MAIN]
        separation.step(observations, middle, dt, self.roster.rolls)
        if not math.isfinite(separation.misfits.sum()):
            self._restart()
            return Outcome([], {})
        if separation.misfits[MAIN] == misfit_before:
            self.roster.credit(self.used.intersection(observations), dt)
        runs = ((s, separation.outlier_runs[s]) for s in observations if s.quantity in RATES)
        outliers = [source for source, run in runs if 0 < run <= self.limits.free_outliers]
        self._isolate(observations)
        if self.suspect:
            return Outcome(outliers, {})
        recovered = self._run_trials(observations, dt)
        self._maintain(observations)
        return Outcome(outliers, recovered)

    def _isolate(self, observations: Mapping[Source, Observation]) -> None:
        """Raise an alarm, choose its best explanation, and exclude that once the time is up."""
        limits, subs, misfits = self.limits, self._sub_filters, self._separation.misfits.tolist()
        own = misfits[1 : 1 + len(subs)]
        if not self.suspect:
            if not subs or misfits[MAIN] - min(own) < limits.alarm_misfit:
                return
            self._alarm = self.now
        since = self._alarm - round(limits.undone_time * 1e9)
        costs = [
            misfit + self.roster.exclusion_cost(sub.left_out, since)
            for sub, misfit in zip(subs, own, strict=True)
        ]
        best = costs.index(min(costs))
        chosen = subs[best].left_out
        as_good = [
            s.left_out
            for s, m in zip(subs, own, strict=True)
            if m < own[best] + limits.distinct_misfit
        ]
        rivals = frozenset().union(*(other for other in as_good if other.isdisjoint(chosen)))
        self.suspect = Fault(chosen, since, rivals)
        self._collect_evidence(1 + best, chosen, observations)
        if self.now - self._alarm >= limits.decision_time * 1e9:
            self._exclude(self.suspect)
            self._branch(1 + best)

    def _exclude(self, fault: Fault) -> None:
        self._trials.append(_Trial(fault, self.now))
        self.roster.exclusions.update(fault.sources)
        self.suspect, used = None, self.used
        self.evidence = {s: evidence for s, evidence in self.evidence.items() if s not in used}

    def _run_trials(
        self, observations: Mapping[Source, Observation], dt: float
    ) -> dict[Source, int]:
        """Restart the trials that have failed, and readmit the sources of one that has passed."""
        limits, roster, misfits = self.limits, self.roster, self._separation.misfits
        for k, trial in enumerate(self._trials):
            index, sources = 1 + len(self._sub_filters) + k, trial.fault.sources
            if misfits[index] - misfits[MAIN] > limits.probation_misfit:
                self._collect_evidence(MAIN, sources, observations)
                self._trials[k] = _Trial(trial.fault, self.now)
                self._copy_main_to([index])
            elif any(roster.is_present(s, self.now) and roster.is_excited(s) for s in sources):
                self._trials[k] = trial._replace(agreed=trial.agreed + dt)
                relapses = max(roster.exclusions[source] for source in sources) - 1
                if trial.agreed > min(
                    limits.probation * 2 ** min(relapses, 9), limits.longest_probation
                ):
                    del self._trials[k]
                    self.evidence = {s: e for s, e in self.evidence.items() if s not in sources}
                    self._branch(index)
                    return dict.fromkeys(sources, trial.copied)
        return {}

    def _maintain(self, observations: Mapping[Source, Observation]) -> None:
        """Renew the older sub-filters in their turn, and start over if all filters are lost."""
        limits, separation, subs = self.limits, self._separation, self._sub_filters
        # A second outlier in a row shows a lasting jump. A localizer's map may then have turned.
        relocalized = separation.guesses_heading and any(
            observation.reading.kind is Kind.POSITION and separation.outlier_runs[source] == 2
            for source, observation in observations.items()
        )
        oldest = min((sub.copied for sub in subs), default=self.now)
        due = self.now - oldest >= 2 * limits.copy_interval * 1e9
        misfit = separation.misfits[MAIN]
        lost = due and misfit - self._misfit_at_renewal > limits.lost_misfit
        if relocalized or lost or separation.has_lost_heading():
            self._restart()
        elif due:
            older = [k for k, sub in enumerate(subs) if sub.copied == oldest]
            for k in older:
                subs[k] = subs[k]._replace(copied=self.now)
            self._copy_main_to([1 + k for k in older])
            separation.settle_heading()
            self._misfit_at_renewal = misfit

    def _collect_evidence(
        self, clean: int, sources: Sources, observations: Mapping[Source, Observation]
    ) -> None:
        for source in sources.intersection(observations):
            reading = observations[source].reading
            z, h = self._separation.compare(clean, source, reading)
            evidence = self.evidence.setdefault(source, Evidence(source.quantity))
            evidence.add(
                Sample(self.now / 1e9, z, h, own_values(reading), observations[source].stuck)
            )

    def _restart(self) -> None:
        """Start all filters from the latest readings. An open choice ends with its suspect."""
        if self.suspect:
            self._exclude(self.suspect)
        first = {source: observation.reading for source, observation in self.roster.latest.items()}
        self._separation = Separation(first, self.used, self._gravity, self.limits)
        self._branch(MAIN)

    def _branch(self, parent: int) -> None:
        """Make one filter the main one, and all others copies of it."""
        used = [source for source in self.roster.latest if source in self.used]
        hypotheses = [frozenset([source]) for source in used]
        for sensor in dict.fromkeys(source.sensor for source in used):
            whole = frozenset(source for source in used if source.sensor == sensor)
            hypotheses += [whole] if 1 < len(whole) < len(used) else []
        # The first generation counts as older than it is, which staggers the renewals.
        generations = self.now - round(self.limits.copy_interval * 1e9), self.now
        self._sub_filters = [_SubFilter(h, copied) for copied in generations for h in hypotheses]
        self._trials = [_Trial(trial.fault, self.now) for trial in self._trials]
        self._arrange(dict.fromkeys(range(len(self._sets())), parent))
        self._misfit_at_renewal = self._separation.misfits[MAIN]

    def _copy_main_to(self, indexes: list[int]) -> None:
        self._arrange(dict.fromkeys(indexes, MAIN))

    def _arrange(self, parents: Mapping[int, int]) -> None:
        """Replace some filters, by their index, with copies of others."""
        sets = self._sets()
        self._separation.arrange([Variant(parents.get(k, k), used) for k, used in enumerate(sets)])
        for index, trial in enumerate(self._trials, 1 + len(self._sub_filters)):
            if index in parents:
                self._separation.reset_offsets(index, trial.fault.sources)

    def _sets(self) -> list[Sources]:
        used = self.used
        without = [used - sub.left_out for sub in self._sub_filters]
        return [used, *without, *(used | trial.fault.sources for trial in self._trials)]
