"""fusion_node in real time, on a busy rover and a busy drone."""

import os
import subprocess
import sys
import time
from collections import deque
from itertools import islice

import common
import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from load import cpu_seconds
from nav_msgs.msg import Odometry
from rclpy.task import Future

from iwakf_ros.localization.settings import KINDS
from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.nodes.common import DEEP, WRITER, message_class
from iwakf_ros.nodes.runner import make_executor
from iwakf_ros.parameters import parameter_files
from iwakf_ros.scenarios.drone import Drone
from iwakf_ros.scenarios.robot import Robot, message_of
from iwakf_ros.scenarios.rover import Rover

SECONDS, START = 40, 10**9
BUSY = {"rover": Rover(imu_hz=200, wheel_hz=50, fix_hz=10), "drone": Drone(imu_hz=400, fix_hz=10)}
COMMAND = [
    *(sys.executable, "-m", "iwakf_ros.nodes", "fusion_node", "--ros-args", "--log-level", "error"),
]
OVERRIDES = [
    "-p",
    "frequency:=30",
    "-p",
    "qos.reliability:=best_effort",
    "-p",
    "sensor_timeout:=100",
]


def measure(name: str, robot: Robot) -> list[object]:
    """Return one row."""
    node, executor = rclpy.create_node("driver"), make_executor()
    executor.add_node(node)
    moments = deque(islice(robot.drive(0, START), SECONDS * robot.imu_hz))
    count = sum(len(moment.said) for moment in moments)
    ages: list[float] = []
    reports: deque[DiagnosticArray] = deque(maxlen=1)

    def age(stamp: int) -> float:
        return time.perf_counter() - start - (stamp - START) / 1e9

    def publish_due() -> None:
        while moments and age(moments[0].stamp) >= 0:
            for index, measured in moments.popleft().said:
                sensors[index].publish(message_of(WRITER, robot.inputs[index][0], measured))

    def spin(duration: float) -> None:
        executor.spin_until_future_complete(Future(), timeout_sec=duration)

    sensors = [
        node.create_publisher(message_class(KINDS[kind].type_name), topic, 10)
        for kind, topic in robot.inputs
    ]
    node.create_subscription(
        Odometry, "odometry/filtered", lambda message: ages.append(age(stamp_of(message))), DEEP
    )
    node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda report: reports.append(report), 10
    )
    config = str(parameter_files.shipped(f"{name}.yaml"))
    with subprocess.Popen([*COMMAND, "--params-file", config, *OVERRIDES]) as process:
        try:
            while not reports and process.poll() is None:
                spin(0.1)
            cpu, start = cpu_seconds(process.pid), time.perf_counter()
            node.create_timer(1 / robot.imu_hz, publish_due)
            spin(SECONDS + 2)
            cpu = cpu_seconds(process.pid) - cpu
        finally:
            process.kill()
    received = next(int(v.value) for v in reports[0].status[0].values if v.key == "received")
    delays = (f"{1e3 * value:.1f}" for value in np.percentile(ages, [50, 99]))
    executor.shutdown()
    node.destroy_node()
    return [name, f"{count:,}", count - received, f"{cpu / SECONDS:.0%}", *delays]


def main() -> None:
    """Print the table."""
    domain = str(1 + os.getpid() % 100)
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=domain)
    rclpy.init()
    heading = ["Robot", "Messages", "Lost", "Share of one core", "Median age, ms", "99%, ms"]
    common.table(heading, (measure(*item) for item in BUSY.items()))


if __name__ == "__main__":
    main()
