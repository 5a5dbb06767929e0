"""What each mechanism of `core/` and `stream/` earns: the filter without it, one at a time.

A mechanism stays if it gains 1% on the raw sensors or on the random signals, or if a kind of
fault needs it. That fault's test is run here, and is listed only if it fails.
"""

import argparse
import contextlib
import io
from importlib import import_module
from multiprocessing import Pool
from pathlib import Path

import common
import numpy as np
import pytest
import real_sensors
import rivals
import signals_family

from iwakf_ros import IWAKF, constant_rate, constant_velocity
from iwakf_ros.core.adaptive.constants import CONSTANTS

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
    "the member for maneuvers": (_without_member(2), ""),
    "the liveliest member": (_without_member(3), "iwakf rests_for_minutes"),
    "heavy tails in the weights": ({"degrees": 50.0}, ""),
    "the cap on one sample's evidence": ({"farthest": 1e4}, "iwakf outliers_act"),
    "following the innovations' level": ({"level_memory": NEVER}, "sensors bursts"),
    "the level's dead zone": ({"level_chance": 1.0}, "targets honest sf1"),
    "the first samples' median": ({"first_samples": 1}, "sensors first_samples"),
    "keeping a lasting error in the value": ({"lasting": (2, 3)}, "never_worse slowly"),
    "keeping unproven noise in the value": ({"proven": (-2, -1)}, "never_worse roughest"),
    "following a confirmed jump": ({"unexplained": (0, 0)}, "iwakf real_jump"),
    "following within reach": ({"reach": 0.0}, "sensors hard_stop"),
    "following a miss that grows": ({"leaving": NEVER}, "iwakf rests_for_minutes"),
    "widening the reach in a run": ({"growth": 1.0}, "never_worse gap"),
    "narrowing it after garbage": ({"discredit": 1.0}, "never_worse garbage"),
    "the pause at a still value": ({"still": NEVER}, "stream still"),
    "not learning from repeats": ({"chance_repeats": NEVER}, "iwakf rests_for_minutes"),
    "skipping held samples": ({"holding": 2.0}, "sensors held_value"),
    "the variance of rounding": ({"rounding": 0.0}, "sensors coarse"),
    "placing a new count at its edge": ({"edge": 0.0}, "sensors coarse"),
    "crediting a given model": ({"credit": 0.0}, "iwakf given_gamma"),
    "the limit on a burst's weight": ({"loudest": NEVER}, "sensors bursts"),
    "fading the first samples": ({"fading": 1.0}, "targets switching"),
    "making up for missing samples": ({"mostly": 0.0}, "iwakf dropped"),
    "noticing a change of coloring": ({"change_threshold": NEVER}, "targets switching"),
    "only where it had been white": ({"was_white": NEVER, "grace": -1}, "sensors bursts"),
    "the prior toward white": ({"shape_prior": 1e-9}, ""),
    "the prior against zero levels": ({"level_prior": 0.0}, ""),
    "loyalty to a fit": ({"loyalty": 0.0}, ""),
    "loyalty to a hypothesis": ({"hysteresis": 0.0}, ""),
    "a colored sensor": ({"allowance": -NEVER}, "sensors colored_sensor_noise"),
    "its allowance": ({"allowance": 0.0}, ""),
    "its burden on a physical plant": ({"burden": 0.0}, "targets honest sf3"),
    "a ringing sensor": ({"ringing_burden": (NEVER, NEVER)}, "never_worse vibration_stays"),
    "the allowance for smoother motion": ({"per_roughness": (0, 0)}, "never_worse vibration_stays"),
    "counting the paper's misfit against it": ({"unfitted": 0.0}, "never_worse vibration_stays"),
    "white noise as a hypothesis": ({"occam": -NEVER}, "iwakf large_swing"),
}
STREAM = {
    "choosing between stamps and ticks": ({"cadence._SNAP_EVIDENCE": NEVER}, "stream"),
    "letting a value overrule its stamp": ({"cadence._OVERRULE": NEVER}, "clock"),
    "lateness that a burst repays": ({"cadence._HORIZON": 2}, "clock"),
    "noticing a new rate": ({"cadence._NEW_RATE": NEVER}, "clock"),
    "a witness for a far stamp": ({"clock.FAR": NEVER}, "stream"),
    "noticing frozen stamps": ({"clock._FROZEN_RUN": NEVER}, "clock"),
    "bridging a clock's correction": ({"clock._LONGEST_CORRECTION": 0}, "clock"),
    "starting over after a long gap": ({"group.MAX_GAP": NEVER}, "stream"),
    "telling two publishers apart": ({"sources._TURNS": NEVER}, "clock second_publisher"),
    "telling a dithering count from two": ({"sources._EVEN": 0.0}, "clock dithers"),
    "unwrapping angles": ({"wrap._FASTEST": 0.0}, "stream"),
    "filtering a rotation as one": ({"group._AXES": ("",)}, "messages"),
}


def _switch_off(changes: dict[str, object]) -> None:
    for name, value in changes.items():
        module, _, name = name.rpartition(".")
        owner = import_module(f"iwakf_ros.stream.{module}") if module else CONSTANTS
        getattr(owner, name)
        setattr(owner, name, value)


def _family(rate: bool) -> np.ndarray:
    """Return the errors over raw of the random rates or positions, run side by side."""
    signals = [s for s in map(signals_family.signal, range(200)) if s.traits["rate"] == rate]
    _, truth, measured = (np.transpose(column) for column in zip(*signals, strict=True))
    kalman = IWAKF((constant_rate if rate else constant_velocity)(1.0), channels=len(signals))
    error, raw = rivals.run(kalman, measured)[..., 0] - truth, measured - truth
    error, raw = (np.nansum(e[len(raw) // 5 :] ** 2, axis=0) for e in (error + 0 * raw, raw))
    return np.sqrt(error / raw)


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
        ratios = np.concatenate(pool.map(_family, (False, True)))
        names = real_sensors.peers(common.DATA)
        runs = pool.starmap(real_sensors.score, [(common.DATA, name) for name in names], 1)
        value, _, velocity, worst, _ = real_sensors.overall(runs)
        family = float(np.exp(np.log(ratios).mean())), int(np.count_nonzero(ratios > 1.05))
        return [value, velocity, f"{worst:.2f}", *family, failure.get()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the rows with one of these")
    parser.add_argument("--tests", action="store_true", help="only run the faults' tests")
    options = parser.parse_args()
    figures = ["Sensors: value", "Velocity", "Worst", "Random: value", "Above 1.05"]
    common.table(
        ["Without", *figures * (not options.tests), "The test that fails"],
        (
            [name, *row(*entry, not options.tests)]
            for name, entry in ({"nothing": ({}, "")} | CORE | STREAM).items()
            if not options.words or any(word in name for word in options.words)
        ),
    )
