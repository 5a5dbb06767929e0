"""What each mechanism of `core/` and `stream/` earns: the filter without it, one at a time.

A mechanism stays if it gains 1% on the raw sensors, the random signals or the switching scenario,
or if a kind of fault needs it. That fault's test is run here, and is listed only if it fails.
"""

import argparse
import contextlib
import io
from functools import cache
from importlib import import_module
from multiprocessing import Pool
from pathlib import Path

import common
import numpy as np
import pytest
import real_sensors
import rivals
import signals_family

from iwakf_ros import IWAKF, constant_rate, constant_velocity, pendulum
from iwakf_ros.core.adaptive.constants import CONSTANTS
from iwakf_ros.scenarios.scenario import FixedFilters, Scenario

NEVER = 10**9
TESTS = Path(__file__).parents[1] / "test"


def _without_member(index: int) -> dict[str, object]:
    members = list(CONSTANTS.members)
    members[index] = members[index]._replace(handover=1e-300)
    return {"members": tuple(members)}


# What switches each mechanism off, and the test of its fault as a file and words of its name.
# A name with a dot is a module's constant, and any other is one of `CONSTANTS`.
CORE = {
    "the member for rest": (_without_member(1), ""),
    "the member for maneuvers": (_without_member(2), "sensors stated_variance"),
    "the liveliest member": (_without_member(3), "iwakf rests_for_minutes"),
    "heavy tails in the weights": ({"degrees": 50.0}, ""),
    "the cap on one sample's evidence": ({"farthest": np.inf}, "sensors absurd"),
    "following the innovations' level": ({"level_memory": NEVER}, "sensors bursts"),
    "the first samples' median": ({"first_samples": 0}, "iwakf units"),
    "keeping a lasting error in the value": ({"lasting": (2, 3)}, "never_worse slowly"),
    "keeping unproven noise in the value": ({"proven": (-2, -1)}, "never_worse roughest"),
    "following a confirmed jump": ({"unexplained": (0, 0)}, "iwakf real_jump"),
    "following within reach": ({"reach": 0.0}, "sensors hard_stop"),
    "following a miss that grows": ({"leaving": NEVER}, "iwakf rests_for_minutes"),
    "following on in a run": ({"growth": 0.0}, "never_worse abrupt"),
    "narrowing the reach after garbage": ({"discredit": 1.0}, "never_worse garbage"),
    "the pause at a still value": ({"still": NEVER}, "sensors frozen_sensor"),
    "not learning from repeats": ({"chance_repeats": NEVER}, "iwakf rests_for_minutes"),
    "skipping held samples": ({"holding": 2.0}, "sensors held_value"),
    "keeping a held value unless foreseen": ({"foresight": -1.0}, "never_worse coarse"),
    "placing a new count at its edge": ({"edge": 0.0}, "sensors coarse"),
    "the limit on a burst's weight": ({"loudest": NEVER}, "iwakf burst"),
    "fading the first samples": ({"fading": 1.0}, ""),
    "making up for missing samples": ({"mostly": 0.0}, ""),
    "noticing a change of coloring": ({"change_threshold": NEVER}, "targets switching"),
    "only where it had been white": ({"was_white": NEVER, "grace": 1}, "iwakf cannot_be_fitted"),
    "the prior toward white": ({"shape_prior": 1e-9}, ""),
    "the prior against zero levels": ({"level_prior": 0.0}, ""),
    "loyalty to a hypothesis": ({"hysteresis": 0.0}, ""),
    "a colored sensor": ({"allowance": -NEVER}, "sensors colored_sensor_noise"),
    "its allowance": ({"allowance": 0.0}, ""),
    "its burden on a physical plant": ({"burden": 0.0}, ""),
    "a ringing sensor": ({"ringing_burden": (NEVER, NEVER)}, "never_worse vibration_stays"),
    "the allowance for smoother motion": ({"per_roughness": (0, 0)}, "never_worse vibration_stays"),
    "counting the paper's misfit against it": ({"unfitted": 0.0}, "never_worse ripple"),
    "white noise as a hypothesis": ({"occam": -NEVER}, "iwakf large_swing"),
}
STREAM = {
    "choosing between stamps and ticks": ({"stream.cadence._SNAP_EVIDENCE": NEVER}, "stream"),
    "letting a value overrule its stamp": ({"stream.cadence._OVERRULE": NEVER}, "clock"),
    "lateness that a burst repays": ({"stream.cadence._HORIZON": 2}, "clock"),
    "noticing a new rate": ({"stream.cadence._NEW_RATE": NEVER}, "clock"),
    "a witness for a far stamp": ({"stream.clock.FAR": NEVER}, "stream"),
    "noticing frozen stamps": ({"stream.clock._FROZEN_RUN": NEVER}, "clock"),
    "bridging a clock's correction": ({"stream.clock._LONGEST_CORRECTION": 0}, "clock"),
    "starting over after a long gap": (
        {"stream.group.MAX_GAP": NEVER, "core.iwakf.MAX_GAP": NEVER},
        "stream long_gap",
    ),
    "telling two publishers apart": ({"stream.sources._TURNS": NEVER}, "clock second_publisher"),
    "telling a dithering count from two": ({"stream.sources._EVEN": 0.0}, "clock dithers"),
    "unwrapping angles": ({"stream.wrap._FASTEST": 0.0}, "stream"),
    "filtering a rotation as one": ({"stream.group._AXES": ("",)}, "messages"),
}


def _switch_off(changes: dict[str, object]) -> None:
    for name, value in changes.items():
        module, _, name = name.rpartition(".")
        owner = import_module(f"iwakf_ros.{module}") if module else CONSTANTS
        getattr(owner, name)
        setattr(owner, name, value)


def _family(rate: bool) -> np.ndarray:
    """Return the value's and the velocity's errors over the raw one, for rates or positions."""
    signals = [s for s in map(signals_family.signal, range(200)) if s.traits["rate"] == rate]
    _, truth, measured = (np.transpose(column) for column in zip(*signals, strict=True))
    kalman = IWAKF((constant_rate if rate else constant_velocity)(1.0), channels=len(signals))
    states = rivals.run(kalman, measured)
    errors = measured - truth, states[..., 0] - truth, states[..., -1] - np.gradient(truth, axis=0)
    scored = np.isfinite(measured) & (np.arange(len(truth)) >= len(truth) // 5)[:, None]
    raw, *ours = np.linalg.norm(np.where(scored, errors, 0.0), axis=1)
    return np.array(ours) / raw


@cache
def _switching_runs() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    scenario, seeds = Scenario.named("switching"), list(range(100, 108))
    (measured, truth), fixed = scenario.simulate(20_000, seeds), FixedFilters(scenario, len(seeds))
    return measured, truth, np.array([fixed.step(y)[1].state for y in measured])


def _switching() -> float:
    """Return the error on that scenario, over that of the filter told the coloring."""
    measured, truth, told = _switching_runs()
    found = rivals.run(IWAKF(pendulum(), channels=measured.shape[1]), measured)
    ours, best = (np.linalg.norm(states - truth, axis=(0, 2)) for states in (found, told))
    return float(np.mean(ours / best))


def _first_failure(test: str) -> str:
    """Return the name of the first such test that fails, as words."""
    if not test:
        return ""
    file, *words = test.split()
    with contextlib.redirect_stdout(io.StringIO()) as output:
        pytest.main([str(TESTS / f"test_{file}.py"), "-qx", "-rf", "-k", " and ".join(words)])
    _, failed, rest = output.getvalue().partition("FAILED ")
    return rest.split("::test_")[1].split()[0].split("[")[0].replace("_", " ") if failed else ""


def row(changes: dict[str, object], test: str, scored: bool) -> list[object]:
    """Return the figures with these changes."""
    with Pool(initializer=_switch_off, initargs=(changes,)) as pool:
        failure = pool.apply_async(_first_failure, (test,))
        if not scored:
            return [failure.get()]
        switching = pool.apply_async(_switching)
        positions, rates = pool.map(_family, (False, True))
        ratios = np.r_[positions[0], rates[0]]
        names = real_sensors.peers(common.DATA)
        runs = pool.starmap(real_sensors.score, [(common.DATA, name) for name in names], 1)
        value, _, velocity, worst, _ = real_sensors.overall(runs)
        family = (float(np.exp(np.log(found).mean())) for found in (ratios, positions[1]))
        worse = sum(ratios > 1.05)
        return [value, velocity, f"{worst:.2f}", *family, worse, switching.get(), failure.get()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the rows with one of these")
    parser.add_argument("--tests", action="store_true", help="only run the faults' tests")
    options = parser.parse_args()
    figures = ["Sensors: value", "velocity", "worst", "Random: value", "velocity", "above 1.05"]
    figures.append("Switching")
    if not options.tests:
        _switching_runs()  # once, for every worker
    common.table(
        ["Without", *figures * (not options.tests), "The test that fails"],
        (
            [name, *row(*entry, not options.tests)]
            for name, entry in ({"nothing": ({}, "")} | CORE | STREAM).items()
            if not options.words or any(word in name for word in options.words)
        ),
    )
