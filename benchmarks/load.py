"""iwakf_node with twelve joints under load, beside a bare rclpy relay on the same executor."""

import os
import subprocess
import sys
import time
from pathlib import Path

import common
import numpy as np
import rclpy
from rclpy.task import Future
from sensor_msgs.msg import JointState

from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.nodes.common import DEEP, WRITER
from iwakf_ros.nodes.runner import make_executor
from iwakf_ros.scenarios.scenario import Scenario

NAMES = [f"joint{i}" for i in range(12)]
COMMANDS = {
    "relay": [sys.executable, __file__, "relay"],
    "iwakf_node": [
        *(sys.executable, "-m", "iwakf_ros.nodes", "iwakf_node", "--ros-args"),
        *(
            "-p",
            "qos.reliability:=reliable",
            "-p",
            f"qos.depth:={DEEP.depth}",
            "--log-level",
            "error",
        ),
    ],
}
# A rate is held if nothing is lost and 99% of the answers come within this many milliseconds.
HELD_MS = 50


def relay() -> None:
    """Republish each message as it is."""
    rclpy.init()
    node, executor = rclpy.create_node("relay"), make_executor()
    publisher = node.create_publisher(JointState, "estimate", DEEP)
    node.create_subscription(JointState, "measurement", publisher.publish, DEEP)
    executor.add_node(node)
    while True:
        executor.spin_until_future_complete(Future(), timeout_sec=0.25)


def cpu_seconds(process: int) -> float:
    """Return the CPU time of all a process's threads."""
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def drive(name: str, rate: int, seconds: int, values: list[list[float]]) -> dict[str, float]:
    """Publish at `rate` to a fresh process, and time its answers."""
    node, executor = rclpy.create_node("driver"), make_executor()
    executor.add_node(node)
    count, step = rate * seconds, 10**9 // rate
    sent: list[float] = []
    latencies: list[float] = []

    def on_answer(message: JointState) -> None:
        latencies.append(time.perf_counter() - sent[stamp_of(message) // step - 1])

    def publish_due() -> None:
        while len(sent) < min(count, (time.perf_counter() - start) * rate):
            message = WRITER.joint_state((len(sent) + 1) * step, NAMES, values[len(sent)])
            sent.append(time.perf_counter())
            publisher.publish(message)

    def spin(duration: float) -> None:
        executor.spin_until_future_complete(Future(), timeout_sec=duration)

    publisher = node.create_publisher(JointState, "measurement", DEEP)
    node.create_subscription(JointState, "estimate", on_answer, DEEP)
    with subprocess.Popen(COMMANDS[name]) as process:
        try:
            while not publisher.get_subscription_count() and process.poll() is None:
                spin(0.1)
            spin(1.0)
            cpu, start = cpu_seconds(process.pid), time.perf_counter()
            node.create_timer(1 / rate, publish_due)
            spin(seconds / 2)
            halfway = common.resident_megabytes(process.pid)
            spin(seconds / 2 + 1)
            cpu, memory = cpu_seconds(process.pid) - cpu, common.resident_megabytes(process.pid)
        finally:
            process.kill()
    executor.shutdown()
    node.destroy_node()
    median, tail = 1e3 * np.percentile(latencies, [50, 99])
    lost = count - len(latencies)
    return {
        "cpu": 1e6 * cpu / count,
        "median": median,
        "tail": tail,
        "lost": lost,
        "growth": memory - halfway,
    }


def main() -> None:
    """Print the table."""
    os.environ.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(1 + os.getpid() % 100)
    )
    rclpy.init()
    values = Scenario.named("sf1").simulate(40_000, list(range(12)))[0].tolist()
    runs, rows = {name: drive(name, 500, 60, values) for name in COMMANDS}, []
    for name, run in runs.items():
        held = 500 if not run["lost"] and run["tail"] <= HELD_MS else 0
        for rate in (1000, 1500, 2000, 3000, 4000, 6000, 8000):
            trial = drive(name, rate, 5, values)
            if trial["lost"] or trial["tail"] > HELD_MS:
                break
            held = rate
        ratio = run["cpu"] / runs["relay"]["cpu"]
        figures = f"{run['cpu']:.0f}", f"{ratio:.2f}", f"{run['median']:.2f}", f"{run['tail']:.2f}"
        rows.append([name, *figures, run["lost"], f"{run['growth']:.1f}", held])
    heading = ["", "CPU µs per message", "Over the relay", "Median ms", "99% ms", "Lost"]
    common.table([*heading, "MB gained in the second half", "Highest rate held, Hz"], rows)


if __name__ == "__main__":
    relay() if sys.argv[1:] == ["relay"] else main()
