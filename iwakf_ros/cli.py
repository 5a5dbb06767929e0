"""The `iwakf` command."""

import argparse
import gc
import os
import signal
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from iwakf_ros import __version__
from iwakf_ros.terminal import escape_unprintable

_EXTRA = {"rosbags", "matplotlib", "mcap", "tqdm"}
_RUN_OPTIONS = ("seed", "duration", "speed", "fault")


def main(arguments: list[str] | None = None) -> int:
    """Return 0 for success, 1 for a failed check and 2 for bad input."""
    # The matrices are tiny, so more threads would only spin. This must precede NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from iwakf_ros.parameters.schema import InputError

    escape_unprintable()
    # Replay holds thousands of small objects at a time, and none of them form cycles.
    gc.set_threshold(50_000)
    # Treated like Ctrl-C, so that drafts are removed and child nodes stopped.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        options = _parser().parse_args(arguments)
        return int(options.run(options))
    except (InputError, OSError) as error:
        print(f"iwakf: {error}", file=sys.stderr)
    except ModuleNotFoundError as error:
        if str(error.name).partition(".")[0] not in _EXTRA | {"zstandard", "lz4"}:
            raise
        print(
            f"iwakf: this needs the `replay` extra: pip install {' '.join(sorted(_EXTRA))}. "
            "Where pip refuses to touch the system, see docs/replay.md",
            file=sys.stderr,
        )
    except KeyboardInterrupt:
        print("iwakf: interrupted", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 2


def _parser() -> argparse.ArgumentParser:
    from iwakf_ros.parameters.settings import ROBOTS, SCENARIOS, STORAGES

    parser = argparse.ArgumentParser(
        prog="iwakf", description="The state estimator that tunes itself."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, text: str, output: str, required: bool = True) -> Any:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(run=run)
        sub.add_argument("-o", "--output", type=Path, required=required, metavar="DIR", help=output)
        if name != "simulate":
            sub.add_argument("--overwrite", action="store_true", help="replace earlier results")
        return sub

    demo = command(
        "demo", _demo, "Run a scenario's nodes over DDS.", "also write a report here", False
    )
    simulate = command("simulate", _simulate, "Write a scenario as a bag.", "the new bag")
    for sub in (demo, simulate):
        sub.add_argument("scenario", choices=(*SCENARIOS, *ROBOTS))
        sub.add_argument("--seed", help="default: 0")
        sub.add_argument(
            "--duration", help="simulated seconds; default: 200, 240 for rover, 120 for drone"
        )
    demo.add_argument(
        "--speed", help="simulated seconds per real second; default: 10, or 4 for drone"
    )
    demo.add_argument("--fault", metavar="NAME", help=f"break one sensor. {_fault_names()}")

    codes = "Exits 0 if all checks pass, 1 if one fails and 2 on bad input."
    replay = command("replay", _replay, f"Filter a recording. {codes}", "where the results go")
    add = replay.add_argument
    add("input", type=Path, help="a ROS 2 bag (folder, .mcap or .db3), ROS 1 bag or CSV file")
    add("--topic", metavar="NAME", help="needed if the bag has several usable topics")
    truth = "the ground truth: a topic, a column, or CHANNEL=COLUMN for each of several"
    add("--truth", action="append", default=[], metavar="NAME", help=truth)
    add("--control", metavar="NAME", help="the topic or column of the control input")
    add("--require-white", action="store_true", help="fail unless the innovations are white")

    fuse = command("fuse", _fuse, f"Fuse a drive's sensors. {codes}", "where the results go")
    add = fuse.add_argument
    add("input", type=Path, help="a bag, a table, or a folder of tables")
    add("--truth", metavar="NAME", help="the true poses: a topic, /tf:PARENT.CHILD, or a file")
    add("--align", action="store_true", help="fit a truth that has an origin of its own")
    add(
        "--compare", metavar="NAME", help="also score these poses, such as the robot's own filter's"
    )
    add("--smooth", action="store_true", help="also write smoothed.csv, which uses later data")
    add("--tum", action="store_true", help="also write the paths as TUM files, for evo")
    add("--require-good", action="store_true", help="fail unless the verdict is good")

    for add in (replay.add_argument, fuse.add_argument):
        add("--config", type=Path, metavar="FILE", help="the node's ROS parameter file")
        add("--node", metavar="NAME", help="the node's full name, if --config describes several")
        add("-p", "--param", action="append", default=[], metavar="NAME:=VALUE", help="a parameter")
        add("--time-column", metavar="NAME", help="a table's time, if it is not found")
        add("--time-unit", choices=("s", "ms", "us", "ns"), help="of a table's time column")
        add("--bag", action="store_true", help="also write the node's topics to DIR/bag")
        add(
            "--baseline", type=Path, metavar="DIR", help="fail if it is worse than this earlier run"
        )
        add("--max-rmse", type=float, metavar="X", help="fail if the RMSE from --truth is above X")
        add("--expect", type=Path, metavar="DIR", help="fail unless it matches this earlier run")
        add(
            "--tolerance", type=float, default=1e-6, metavar="X", help="for --expect; default: 1e-6"
        )
    for sub in (simulate, replay, fuse):
        text = "of the bag that is written; stock Humble opens only sqlite3; default: mcap"
        sub.add_argument("--storage", choices=STORAGES, default="mcap", help=text)

    compare = command("compare", _compare, "Redraw the paper's figures.", "default: figures", False)
    compare.add_argument("--runs", type=int, default=20, help="per scenario; default: 20")
    compare.add_argument("--samples", type=int, default=20_000, help="per run; default: 20000")
    compare.add_argument("--seed", type=int, default=0, help="of the first run; default: 0")
    return parser


def _fault_names() -> str:
    from iwakf_ros.parameters.settings import FAULT_NAMES

    return " ".join(f"For {robot}: {', '.join(names)}." for robot, names in FAULT_NAMES.items())


def _scenario_settings(options: argparse.Namespace) -> dict[str, Any]:
    from iwakf_ros.parameters import parameter_files
    from iwakf_ros.parameters.settings import ROBOTS, SIMULATOR

    schema, node = (
        (ROBOTS[options.scenario], f"{options.scenario}_node")
        if options.scenario in ROBOTS
        else (SIMULATOR, "simulator_node")
    )
    config = parameter_files.shipped(f"{options.scenario}.yaml")
    chosen = {name: v for name in _RUN_OPTIONS if (v := getattr(options, name, None)) is not None}
    return schema.parse(parameter_files.find(config, schema, node).values | chosen)


def _demo(options: argparse.Namespace) -> int:
    from iwakf_ros import demo
    from iwakf_ros.parameters import parameter_files
    from iwakf_ros.parameters.schema import InputError
    from iwakf_ros.parameters.settings import ROBOTS

    if options.fault is not None and options.scenario not in ROBOTS:
        raise InputError(f"{options.scenario} has no sensor for --fault to break. {_fault_names()}")
    settings = _scenario_settings(options)
    if options.output is not None:
        from iwakf_ros.replay import fuse, outputs, replay, simulate

        outputs.check_free(options.output, options.overwrite)
        simulate.check_finite(settings)
    overrides = {name: settings[name] for name in _RUN_OPTIONS if name in settings}
    code = demo.run(options.scenario, overrides)
    if code == 0 and options.output is not None:
        with tempfile.TemporaryDirectory() as folder:
            bag, config = (
                Path(folder, options.scenario),
                parameter_files.shipped(f"{options.scenario}.yaml"),
            )
            common = {"truth": "/ground_truth", "config": config, "overwrite": options.overwrite}
            if options.scenario in ROBOTS:
                simulate.write_robot(options.scenario, settings, bag)
                fuse(bag, options.output, **common)
            else:
                simulate.write(settings, bag)
                replay(bag, options.output, topic="/measurement", **common)
        print(f"Report: {options.output / 'report.html'}")
    return code


def _simulate(options: argparse.Namespace) -> int:
    from iwakf_ros.parameters.settings import ROBOTS
    from iwakf_ros.replay import simulate

    write, topics = simulate.write, "/measurement"
    if options.scenario in ROBOTS:
        write, topics = partial(simulate.write_robot, options.scenario), "the sensors"
    count = write(_scenario_settings(options), options.output, options.storage)
    print(f"Wrote {count} samples of {topics} and /ground_truth to {options.output}")
    return 0


def _replay(options: argparse.Namespace) -> int:
    from iwakf_ros.replay import replay
    from iwakf_ros.reports import replay_text

    return _judge(options, replay, replay_text.text)


def _fuse(options: argparse.Namespace) -> int:
    from iwakf_ros.replay import fuse
    from iwakf_ros.reports import fuse_text

    return _judge(options, fuse, fuse_text.text)


def _judge(options: argparse.Namespace, run: Any, text: Any) -> int:
    from iwakf_ros.parameters import parameter_files

    chosen = {
        k: v for k, v in vars(options).items() if k not in ("run", "input", "output", "param")
    }
    parameters = dict(map(parameter_files.parse_pair, options.param))
    outcome = run(options.input, options.output, parameters=parameters, **chosen)
    print(text(outcome.summary))
    print(f"Report: {options.output / 'report.html'}")
    for failure in outcome.failures:
        print(f"FAILED: {failure}", file=sys.stderr)
    return 0 if outcome else 1


def _compare(options: argparse.Namespace) -> int:
    from iwakf_ros.scenarios import figures

    folder = options.output or Path("figures")
    print(figures.draw(folder, options.runs, options.samples, options.seed, options.overwrite))
    return 0


if __name__ == "__main__":
    sys.exit(main())
