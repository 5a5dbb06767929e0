"""fusion_node in real time, with a 200 Hz IMU, 50 Hz odometry and 10 Hz fixes."""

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
from fusion import BUSY
from load import cpu_seconds
from nav_msgs.msg import Odometry
from rclpy.task import Future

from iwakf_ros import parameter_files
from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.nodes.common import DEEP, WRITER, message_class
from iwakf_ros.nodes.runner import make_executor
from iwakf_ros.scenarios.rover import TOPICS, message_of

SECONDS, START = 60, 10**9
COMMAND = [
    *(sys.executable, "-m", "iwakf_ros.nodes", "fusion_node", "--ros-args", "--log-level", "error"),
    *("--params-file", str(parameter_files.shipped("rover.yaml"))),
    *("-p", "frequency:=30", "-p", "qos.reliability:=best_effort", "-p", "sensor_timeout:=100"),
]


def main() -> None:
    """Print the table."""
    os.environ.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(1 + os.getpid() % 100)
    )
    rclpy.init()
    node, executor = rclpy.create_node("driver"), make_executor()
    executor.add_node(node)
    moments = deque(islice(BUSY.drive(0, START), SECONDS * BUSY.imu_hz))
    count = sum(len(moment.said) for moment in moments)
    ages: list[float] = []
    reports: deque[DiagnosticArray] = deque(maxlen=1)

    def age(stamp: int) -> float:
        return time.perf_counter() - start - (stamp - START) / 1e9

    def publish_due() -> None:
        while moments and age(moments[0].stamp) >= 0:
            for index, measured in moments.popleft().said:
                sensors[index].publish(message_of(WRITER, index, measured))

    def spin(duration: float) -> None:
        executor.spin_until_future_complete(Future(), timeout_sec=duration)

    sensors = [node.create_publisher(message_class(kind), topic, 10) for topic, kind in TOPICS]
    node.create_subscription(
        Odometry, "odometry/filtered", lambda message: ages.append(age(stamp_of(message))), DEEP
    )
    node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda report: reports.append(report), 10
    )
    with subprocess.Popen(COMMAND) as process:
        try:
            while not reports and process.poll() is None:
                spin(0.1)
            cpu, start = cpu_seconds(process.pid), time.perf_counter()
            node.create_timer(1 / BUSY.imu_hz, publish_due)
            spin(SECONDS + 2)
            cpu = cpu_seconds(process.pid) - cpu
        finally:
            process.kill()
    received = next(int(v.value) for v in reports[0].status[0].values if v.key == "received")
    delays = (f"{1e3 * value:.1f}" for value in np.percentile(ages, [50, 99]))
    heading = ["Messages", "Lost", "Share of one core", "Median age of the estimate, ms", "99% ms"]
    common.table(heading, [[f"{count:,}", count - received, f"{cpu / SECONDS:.0%}", *delays]])
    executor.shutdown()


if __name__ == "__main__":
    main()
