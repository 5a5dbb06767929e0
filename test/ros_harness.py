"""Real nodes as processes, and a real rclpy node to talk to them."""

import itertools
import os
import signal
import subprocess
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState

from iwakf_ros.nodes.common import WRITER

DEEP = QoSProfile(depth=50_000)
PATIENCE = 60
_turn = itertools.count(os.getpid())


class Process:
    def __init__(self, command, environment, log):
        self._log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                command,
                env=environment,
                stdout=file,
                stderr=file,
                start_new_session=True,
                cwd=log.parent,
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait(self):
        return self.popen.wait(PATIENCE)

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.wait()


class Harness:
    def __init__(self, folder):
        worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
        domain = 1 + 25 * (worker % 4) + next(_turn) % 25
        self.environment = {**os.environ, "ROS_DOMAIN_ID": str(domain), "ROS_LOG_DIR": str(folder)}
        self._folder, self._processes = folder, []
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=domain)
        self.node = rclpy.create_node("tester", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._diagnostics = self.listen("/diagnostics", DiagnosticArray)

    def close(self):
        for process in self._processes:
            if process.popen.poll() is None:
                os.killpg(process.popen.pid, signal.SIGKILL)
                process.popen.wait()
            print(process.output)
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def run(self, *command):
        log = self._folder / f"process{len(self._processes)}.log"
        self._processes.append(Process([str(word) for word in command], self.environment, log))
        return self._processes[-1]

    def start(self, executable, *arguments, **parameters):
        """Start a node. Write a parameter's dots as double underscores."""
        for name, value in parameters.items():
            arguments += ("-p", f"{name.replace('__', '.')}:={value}")
        return self.run(
            sys.executable, "-m", "iwakf_ros.nodes", executable, "--ros-args", *arguments
        )

    def estimator(self, *arguments, **parameters):
        lossless = {
            "qos__reliability": "reliable",
            "qos__depth": 50_000,
            "diagnostics__period": 0.1,
        }
        return self.start("iwakf_node", *arguments, **(lossless | parameters))

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            assert time.monotonic() < deadline, "the condition never came true"
            self._executor.spin_once(timeout_sec=0.02)
        return found

    def listen(self, topic, kind=JointState):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, DEEP)
        return messages

    def publisher(self, topic="measurement", kind=JointState, qos=DEEP, node="/iwakf_node"):
        """Return a publisher once a subscriber is matched and the node has reported twice."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count)
        self.status(node=node)
        self.status(node=node)
        return publisher

    def status(self, text="", node="/iwakf_node", **counts):
        """Return the next node status that holds `text` and at least these counts."""
        self._diagnostics.clear()

        def find():
            while self._diagnostics:
                status = self._diagnostics.pop(0).status[0]
                values = {pair.key: pair.value for pair in status.values}
                reached = all(int(values.get(key, 0)) >= n for key, n in counts.items())
                if status.hardware_id == node and text in status.message and reached:
                    return {"message": status.message, "level": ord(status.level), **values}
            return None

        return self.until(find)

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def send(self, publisher, values, stamps, names=("a",)):
        for stamp, row in zip(stamps, values, strict=True):
            row = row if isinstance(row, list) else [float(row)]
            publisher.publish(WRITER.joint_state(int(stamp), list(names), row))
