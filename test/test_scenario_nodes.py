"""The three nodes as processes over DDS."""

import re
import signal
import sys

import numpy as np
import pytest
from signals import NOISE, scenario_data

from iwakf_ros.messages.reader import stamp_of


def test_a_fast_run_loses_nothing_and_publishes_its_evidence(ros):
    topics = ["estimate", "ground_truth", "measurement"]
    private = ["covariance", "innovation", "state", "gamma", "cost", "autocorrelation"]
    heard = {name: ros.listen(name) for name in topics}
    heard |= {name: ros.listen(f"iwakf_node/{name}") for name in private}
    node = ros.estimator(model__type="pendulum", measurement__timeout=1000)
    assert ros.status("no data")["level"] == 1
    simulator = ros.start("simulator_node", duration=15, speed=1000, wait_for_subscribers=2)
    ros.until(lambda: all(len(heard[name]) == 1500 for name in topics + private[:3]))
    assert simulator.wait() == 0

    y, x = scenario_data("sf1", 1500)
    assert [message.position[0] for message in heard["measurement"]] == y[:, 0].tolist()
    assert list(map(stamp_of, heard["estimate"])) == list(map(stamp_of, heard["measurement"]))
    assert np.std([message.velocity[0] for message in heard["estimate"]] - x[:, 0, 1]) < 0.08
    status = ros.status(received=1500)
    assert (status["message"], status["level"], status["published"]) == ("white", 0, "1500")
    assert float(status["ljung_box_p_value"]) > 1e-3
    assert float(status["mean_nis"]) == pytest.approx(1, abs=0.15)
    assert abs(complex(status["poles"].split(",")[0])) == pytest.approx(0.8, abs=0.07)
    last = stamp_of(heard["measurement"][-1])
    ros.until(lambda: all(heard[t] and stamp_of(heard[t][-1]) == last for t in private))
    numbers = {
        n: v for t in private for n, v in zip(heard[t][-1].name, heard[t][-1].position, strict=True)
    }
    assert {"pendulum", "pendulum/gamma3", "pendulum/J", "pendulum/lag20", "pendulum/x1"} <= set(
        numbers
    )
    assert numbers["pendulum/position"] ** 0.5 == pytest.approx(NOISE, rel=0.4)
    assert numbers["pendulum/band"] == pytest.approx(0.062, abs=0.002)
    assert node.stop() == 0


def test_the_standard_filter_is_reported_as_not_white(ros):
    ros.estimator(
        model__type="pendulum",
        adaptation__frozen=True,
        process__noise_std=0.1,
        measurement__noise_std=NOISE,
    )
    ros.start("simulator_node", duration=5, speed=20, wait_for_subscribers=1)
    assert ros.status(received=500)["message"].startswith("not white")


def test_the_simulator_takes_a_users_poles_and_starting_angle(ros):
    truth = ros.listen("ground_truth")
    ros.listen("measurement")
    poles = {"coloring__poles_real": "[0.9, 0]", "coloring__zeros": "[0]"}
    ros.start(
        "simulator_node", initial_angle=1, duration=10, speed=100, wait_for_subscribers=1, **poles
    )
    ros.until(lambda: len(truth) == 1000)
    kicks = np.diff([m.velocity[0] for m in truth]) + 0.0981 * np.array(
        [m.position[0] for m in truth[1:]]
    )
    assert truth[0].position[0] == 1
    assert np.corrcoef(kicks[1:], kicks[:-1])[0, 1] == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("executor", ["default", "single_threaded"])
def test_every_node_exits_cleanly_on_a_signal(ros, number, executor):
    ros.environment["IWAKF_EXECUTOR"] = executor
    ratios = ros.listen("evaluator_node/performance_ratio")
    nodes = [ros.start(name) for name in ("evaluator_node", "iwakf_node", "simulator_node")]
    ros.until(lambda: ratios)
    assert [node.stop(number) for node in nodes] == [0, 0, 0]
    assert not any("Traceback" in node.output for node in nodes)
    assert "known coloring" in nodes[0].output


@pytest.mark.parametrize(
    ("executable", "parameters", "words"),
    [
        ("iwakf_node", {"measurement__noise_std": -1}, "measurement.noise_std is -1, but must be"),
        ("iwakf_node", {"model__type": "discrete", "model__A": "[1, 0.5, 2]"}, "model.A is"),
        ("simulator_node", {"scenario": "sf9"}, "scenario is 'sf9', but must be one of sf1"),
        ("evaluator_node", {"coloring__poles_real": "[1.5]"}, "inside the unit circle"),
    ],
)
def test_a_bad_parameter_stops_start_up_with_one_line(ros, executable, parameters, words):
    node = ros.start(executable, **parameters)
    assert node.wait() == 2
    assert words in node.output
    assert node.output.count("\n") == 1


def test_the_demo_ends_on_the_table_and_writes_a_report(ros, tmp_path):
    pytest.importorskip("rosbags")
    command = [
        sys.executable,
        "-m",
        "iwakf_ros.cli",
        "demo",
        "sf3",
        "--duration",
        20,
        "--speed",
        50,
    ]
    demo = ros.run(*command, "--output", tmp_path / "out")
    assert demo.wait() == 0
    found = re.search(r"PR_Aug (\S+), PR_IWAKF (\S+) over 2000 samples", demo.output)
    assert float(found[1]) < float(found[2]) < 0.6
    assert "The innovations are white" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
