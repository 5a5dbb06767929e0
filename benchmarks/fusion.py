"""Fusion with no parameters. `python fusion.py [PART...]` prints all tables, or the named ones."""

import gc
import re
import sys
import time
from dataclasses import replace
from itertools import islice, pairwise
from multiprocessing import Pool

import common
import faults
import numpy as np
import recorded
import robots
from recorded import geometric

from iwakf_ros.fusion.constants import CONSTANTS as C
from iwakf_ros.fusion.constants import Range
from iwakf_ros.scenarios.drone import Drone
from iwakf_ros.scenarios.rover import Rover

NEVER = 1e9
_AIDS = "pose", "heading", "tilt", "velocity", "hovering"
_WHITE = {name: getattr(C, name)._replace(colored_ratio=Range(1e-3, 1e-3)) for name in _AIDS}
_ZERO = Range(0, 0)
_EXACT = {
    name: getattr(C, name)._replace(scale_std=_ZERO, bias_std=_ZERO)
    for name in ("speed", "turn_rate", "gyro")
}


def _monitor(**changes: float) -> dict:
    return {"integrity": replace(C.integrity, **changes)}


# By mechanism, the constants that switch it off.
WITHOUT = {
    "nothing": {},
    "weighting by variance": {"variance_weighting_power": 0.0},
    "the cap on likelihood": {"wheeled_likelihood_cap": NEVER, "inertial_likelihood_cap": NEVER},
    "model probabilities": {"wheeled_likelihood_cap": 0.0, "inertial_likelihood_cap": 0.0},
    "Student-t updates": {"student_degrees": NEVER},
    "colored noise": _WHITE,
    "calibration": {**_EXACT, "side_slip_std": _ZERO, "scale_walk": 0.0},
    "restarting diverged members": {"divergence_sigmas": NEVER},
    "latencies": {"latency_std": 0.0},
    "adapted white variance": {"noise_memory": 0.0},
    "shrinking outgrown color": {"max_colored_variance_ratio": NEVER},
    "heading hypotheses": {"heading_hypotheses": 1},
    "the gate and resets": {"gate_sigmas": NEVER},
    "inflation for persistent innovations": {"persistent_innovation_threshold": NEVER},
    "the bounds on a position's noise": {
        "max_error_sigmas": NEVER,
        "inertial_max_error_sigmas": NEVER,
        "max_white_over_scatter": NEVER,
    },
    "whitening": {"whitening_gains": (0.0, 0.0)},
    "the factor on the members' spread": {"position_spread_factor": 1.0},
    "doubting impacts": {"impact_error": 0.0},
    "the spike test": {"spike_sigmas": NEVER},
    "standstill updates": {"standstill_window": NEVER},
    "the monitor": _monitor(alarm_misfit=NEVER, noisy_factor=NEVER, free_outliers=0),
    "its repair of the past": _monitor(undone_time=0.0),
    "its open choice": _monitor(decision_time=0.0),
    "its stuck test": _monitor(stuck_run=NEVER),
    "its noise test": _monitor(noisy_factor=NEVER),
    "its priors for ties": _monitor(
        further_source_cost=0.0, implausible_cost=0.0, relapse_cost=0.0, unproven_cost=0.0
    ),
    "its readmission": _monitor(probation=NEVER, longest_probation=NEVER),
}
# The settings among which each source's are chosen by the other sources alone.
CANDIDATES = [
    {},
    {"hyperparameter_seed": 1},
    {"travel_noise": Range(0.005, 0.3), "turn_noise_per_angle": 40.0, "likelihood_memory": 300.0},
    {"hyperparameter_seed": 2, "variance_weighting_power": 1.5, "noise_memory": 10.0},
]
# So that the ablations take a quarter of an hour, they use the outages of six short drives from
# as many sources, and every seventh cell of the fault matrix.
_SHORT = "berlin_gnss", "comma_gnss", "nclt_20130110", "plaza2_uwb", "tiers_uwb_a", "ute_laser"
_MATRIX_STRIDE = 7


def measure(kind: str, changes: dict, brief: bool = False) -> dict:
    """Return the scores by name and protocol. A `brief` run has only some short ones' outages."""
    folder = common.DATA / kind
    cases = [
        (name, protocol)
        for name, item in recorded.peers(folder).items()
        for protocol in ("all", "outage")[: 1 + ("outage" in item)]
        if not brief or (name in _SHORT and protocol == "outage")
    ]
    jobs = [(folder / name, protocol, replace(C, **changes)) for name, protocol in cases]
    with Pool() as pool:
        return dict(zip(cases, pool.starmap(recorded.ratios, jobs, 1), strict=True))


def overall(scores: dict) -> list[object]:
    """Return the cells under `OVERALL`."""
    aided = {case: score for case, score in scores.items() if "position" in score}
    both = ([s["default"] for c, s in aided.items() if c[1] == p] for p in ("all", "outage"))
    each = [score["default"] for score in aided.values()]
    return [
        *(geometric(values) if values else "-" for values in both),
        f"{min(each):.2f} to {max(each):.2f}",
        geometric([score["tuned"] for score in aided.values()]),
        *(float(np.median([s[key] for s in aided.values()])) for key in ("inside", "stated")),
    ]


OVERALL = ["all fixes", "outages", "range", "over tuned", "in the ellipse", "stated σ over real"]


def real(kind: str, candidates: list[dict]) -> None:
    """Print each recording, and the whole as shipped and with each source left out."""
    runs = [measure(kind, changes) for changes in candidates]
    keys = ["default", "tuned", "inside", "stated", "jump", "yaw_jump"]
    keys = [key for key in keys if any(key in score for score in runs[0].values())]
    rows = ([*case, *(score.get(key, "-") for key in keys)] for case, score in runs[0].items())
    common.table([kind, "protocol", *keys], rows)

    def source(case: tuple[str, str]) -> str:
        return re.match("[a-z]+", case[0])[0]

    def chosen(case: tuple[str, str]) -> dict:
        others = [other for other in runs[0] if source(other) != source(case)]
        return min(runs, key=lambda run: geometric([run[other]["default"] for other in others]))

    rows = [
        [", ".join(c) or "as shipped", *overall(r)] for c, r in zip(candidates, runs, strict=True)
    ]
    if len(runs) > 1:
        rows.append(["each source left out", *overall({c: chosen(c)[c] for c in runs[0]})])
    common.table(["settings", *OVERALL], rows)


def difficult() -> None:
    """Print the position error over robot_localization's, on recordings with very bad fixes."""
    rows = []
    for (name, protocol), score in measure("difficult", {}).items():
        peers = recorded.peers(common.DATA / "difficult")[name][protocol]
        peer = peers.get("default") or peers["robot_localization"]
        rows.append([name, protocol, score["position"] / peer["position"], score["stated"]])
    rows.append(["geometric mean", "", geometric([row[2] for row in rows]), ""])
    common.table(["difficult", "protocol", "over default", "stated σ over real"], rows)


def _without(mechanism: str) -> list[object]:
    changes = WITHOUT[mechanism]
    scores = measure("drives", changes, brief=True).values()
    ratios, inside = ([score[key] for score in scores] for key in ("default", "inside"))
    marks = faults.totals(faults.cells()[::_MATRIX_STRIDE], replace(C, **changes))
    matrix = " / ".join(str(marks[mark]) for mark in faults.MARKS)
    return [mechanism, geometric(ratios), max(ratios), float(np.median(inside)), matrix]


def ablations() -> None:
    """Print the result without each mechanism, on the shorter drives and the fault matrix."""
    heading = ["without", "over default", "worst", "in the ellipse", " / ".join(faults.MARKS)]
    common.table(heading, map(_without, WITHOUT))


def _smoothed(name: str) -> float:
    folder = common.DATA / "drives" / name
    both = (recorded.score(folder, recorded.fused(folder, True, C, s)) for s in (True, False))
    return next(both)["position"] / next(both)["position"]


def smoothing() -> None:
    """Print the smoothed error over the causal one, with outages."""
    with Pool() as pool:
        ratios = pool.map(_smoothed, names := list(recorded.peers(common.DATA / "drives")), 1)
    rows = [*zip(names, ratios, strict=True), ("geometric mean", geometric(ratios))]
    common.table(["drive", "smoothed over causal"], rows)


def fleet() -> None:
    """Print how 200 random robots do against the better of their latest fix and their wheels."""
    with Pool() as pool:
        ratios = np.array(pool.map(robots.fleet_ratio, range(1000, 1200), 4))
    row = [float(np.mean(ratios <= 1.1)), float(np.median(ratios)), float(ratios.max())]
    common.table(["share within 1.1", "median", "worst"], [row])


def _cost(name: str, robot: Rover | Drone, minutes: float) -> list[object]:
    fusion, drive = robots.fusion_of(name), robot.drive(0, robots.START)
    times, longest, memory, count = [0.0], 0.0, [], 0
    for _ in range(10):
        spent = count = 0
        for k, moment in enumerate(islice(drive, round(6 * minutes * robot.imu_hz))):
            start = time.perf_counter()
            for index, measured in moment.said:
                fusion.add(index, measured)
            if k % (robot.imu_hz // 30) == 0:
                fusion.estimate(moment.stamp)
            took, count = time.perf_counter() - start, count + len(moment.said)
            spent, longest = spent + took, max(longest, took)
        times.append(times[-1] + spent / count)
        gc.collect()
        memory.append(common.resident_megabytes())
    each, states = [b - a for a, b in pairwise(times)], fusion.filter.bank.size
    over = float(np.median(each)) / common.peer_seconds(5000, states)
    return [name, minutes, states, over, each[-1] / each[1], longest * 1e3, memory[-1] - memory[1]]


def cost() -> None:
    """Print the time per message over filterpy's, with 30 estimates a second."""
    busy = ("rover", Rover(imu_hz=200, wheel_hz=50, fix_hz=10), 30), ("drone", Drone(400, 10), 10)
    with Pool() as pool:
        rows = pool.starmap(_cost, busy)
    heading = ["robot", "minutes", "states", "over filterpy", "late over early", "longest, ms"]
    common.table([*heading, "growth, MB"], rows)


PARTS = {
    "drives": lambda: real("drives", [{}]),
    "left_out": lambda: real("drives", CANDIDATES),
    "odometry": lambda: real("odometry", [{}]),
    "inertial": lambda: real("inertial", [{}]),
    "difficult": difficult,
    **{part.__name__: part for part in (ablations, smoothing, fleet, cost)},
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
