"""The parameters of every node."""

from typing import Any

from iwakf_ros.core.checks import MAX_LAGS, MAX_ORDER
from iwakf_ros.parameters.schema import Parameter, Schema

Settings = dict[str, Any]

MAX_CHANNELS = 256
MESSAGE_TYPES = (
    "sensor_msgs/msg/JointState",
    "sensor_msgs/msg/Imu",
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/Twist",
    "geometry_msgs/msg/TwistStamped",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
    "geometry_msgs/msg/AccelStamped",
    "geometry_msgs/msg/AccelWithCovarianceStamped",
    "geometry_msgs/msg/WrenchStamped",
    "geometry_msgs/msg/PointStamped",
    "geometry_msgs/msg/Vector3Stamped",
    "sensor_msgs/msg/MagneticField",
    "sensor_msgs/msg/Range",
    "sensor_msgs/msg/FluidPressure",
    "sensor_msgs/msg/Temperature",
    "std_msgs/msg/Float64",
    "std_msgs/msg/Float32",
    "std_msgs/msg/Float64MultiArray",
)
CONTROL_TYPES = (
    "sensor_msgs/msg/JointState",
    "std_msgs/msg/Float64",
    "std_msgs/msg/Float64MultiArray",
)
STORAGES = ("mcap", "sqlite3")
SCENARIOS = ("sf1", "sf2", "sf3", "switching")

_MODELS = (
    *("constant_velocity", "constant_rate", "pendulum", "nonlinear_pendulum"),
    *("continuous", "discrete"),
)
_WHEN = ("auto", "always", "never")


def _short(types: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name.rpartition("/")[2] for name in types)


_PENDULUM = (
    Parameter("model.length", 1.0, "The pendulum's length L in metres.", 0, 1e6, above=True),
    Parameter("model.mass", 1.0, "The pendulum's mass m in kilograms.", 0, 1e9, above=True),
    Parameter("model.damping", 0.5, "The pendulum's damping b in N m s.", 0, 1e9),
    Parameter("model.gravity", 9.81, "Gravity g in m/s².", 0, 1e6),
)

# fmt: off
ESTIMATOR = Schema(
    Parameter("model.type", "constant_velocity",
              "The plant. With the default, channels that measure a rate get `constant_rate`.",
              choices=_MODELS),
    *_PENDULUM,
    Parameter("model.A", (), "A `continuous` or `discrete` plant's dynamics, row by row.",
              item=float),
    Parameter("model.B", (), "Its disturbance matrix, row by row.", item=float),
    Parameter("model.C", (), "Its output matrix, row by row.", item=float),
    Parameter("model.G", (), "Its control matrix, row by row, if it has a control input.",
              item=float),
    Parameter("sample_period", 0.0, "Nominal period in seconds. 0 finds it from the stamps.",
              0, 3600),
    Parameter("stamps.snap", "auto",
              "Treat uneven stamps as late reports of an even clock, and step by whole periods. "
              "`auto` does so unless the data show that the stamps predict better.", choices=_WHEN),
    Parameter("measurement.type", "auto", "The input's message type. `auto` asks the graph.",
              choices=("auto", *_short(MESSAGE_TYPES))),
    Parameter("measurement.channels", (),
              "The joints, fields or columns to filter. Empty takes the type's defaults.",
              item=str),
    Parameter("measurement.field", "auto",
              "The JointState array to filter. `auto` takes velocity where a joint has no "
              "position.",
              choices=("auto", "position", "velocity")),
    Parameter("measurement.noise_std", 0.0,
              "Sensor noise, or one value per entry of `measurement.channels`. 0 learns it.",
              0, 1e30, item=float),
    Parameter("measurement.use_covariance", False,
              "Take the sensor noise from each message's covariance, where that is known."),
    Parameter("measurement.bias_std", 0.0,
              "The sensor's slow error, which no filter can see, or one value per entry of "
              "`measurement.channels`. It is added to the covariance.", 0, 1e30, item=float),
    Parameter("measurement.wrap", "auto",
              "Treat positions as angles that wrap. `auto` does so for orientations, and for a "
              "steady signal that jumps by one turn at a seam, in radians or degrees.",
              choices=_WHEN),
    Parameter("measurement.max_channels", 64, "Names beyond this many are ignored and counted.",
              1, MAX_CHANNELS),
    Parameter("measurement.timeout", 0.0,
              "Seconds of silence that count as a timeout. 0 means ten periods, at least 0.5 s.",
              0, 1e6, live=True),
    Parameter("measurement.predict_on_timeout", False,
              "Keep publishing predictions during a timeout.", live=True),
    Parameter("process.noise_std", 0.0,
              "Starting guess of σv, which a frozen filter keeps. 0 finds it from the data.",
              0, 1e30),
    Parameter("coloring.order", 2, "The number of poles in the coloring filter.", 1, MAX_ORDER),
    Parameter("adaptation.frozen", False, "Keep γ and the noise levels as they are.", live=True),
    Parameter("adaptation.plain", False,
              "The paper's plain IWAKF, which takes the sensor noise as white and steady."),
    Parameter("adaptation.memory", 10_000,
              "Samples that learning averages over while nothing changes.", 512, 1e9, live=True),
    Parameter("initial.channels", (),
              "The channels that the lists below describe, in order. Empty means all alike.",
              item=str),
    Parameter("initial.gamma", (),
              "γ to start from: twice the order in numbers per disturbance input and channel.",
              item=float),
    Parameter("initial.noise_std", (), "Sensor noise to start learning from, one per channel.",
              0, 1e30, above=True, item=float),
    Parameter("initial.noise_pole", (), "The pole of its colored part, one per channel.",
              -0.99, 0.99, item=float),
    Parameter("initial.noise_share", (), "That part's share of the variance, one per channel.",
              0, 1, item=float),
    Parameter("initial.noise_ringing", (),
              "If that part oscillates, the squared radius of its poles, one per channel.",
              0, 0.99, item=float),
    Parameter("gate.sigmas", 5.0,
              "Beyond this, a sample counts less and less. 0 accepts everything.",
              0, 1e6, live=True),
    Parameter("whiteness.lags", 20, "Lags in the whiteness test and in J.", 1, MAX_LAGS, live=True),
    Parameter("control.type", "none", "The `control` topic's message type.",
              choices=("none", *_short(CONTROL_TYPES))),
    Parameter("control.timeout", 0.5, "Seconds after which a control input counts as zero.",
              0, 1e6, above=True, live=True),
    Parameter("qos.reliability", "best_effort",
              "Of the input. `best_effort` hears every publisher, and `reliable` loses nothing.",
              choices=("best_effort", "reliable")),
    Parameter("qos.durability", "volatile",
              "Of the input. `transient_local` also gets what such a publisher sent earlier.",
              choices=("volatile", "transient_local")),
    Parameter("qos.depth", 500, "Queue depth of the input. Outputs have at least 100.", 1, 1e6),
    Parameter("diagnostics.period", 1.0, "Seconds between diagnostics.", 0.05, 3600),
    Parameter("state.file", "", "Where what was learned is loaded from and saved to."),
    Parameter("state.save_period", 60.0, "Seconds between saves. 0 turns periodic saving off.",
              0, 1e6, live=True),
    Parameter("autostart", True, "Configure and activate without a lifecycle manager."),
)

# The evaluator takes the same, since it must know the truth that the simulator draws from.
SIMULATOR = Schema(
    Parameter("scenario", "sf1", "The coloring.", choices=(*SCENARIOS, "custom")),
    Parameter("coloring.poles_real", (), "For `custom`: the real part of each pole.", item=float),
    Parameter("coloring.poles_imag", (), "Their imaginary parts. Empty means real poles.",
              item=float),
    Parameter("coloring.zeros", (), "For `custom`: real zeros, fewer than the poles.", item=float),
    *_PENDULUM,
    Parameter("sample_period", 0.01, "Seconds per sample.", 1e-5, 10),
    Parameter("process.noise_std", 0.1, "σv, in rad/s per step.", 1e-12, 1e6),
    Parameter("measurement.noise_std", 3e-4, "Sensor noise in radians.", 1e-12, 1e6),
    Parameter("initial_angle", 0.0, "Radians, at rest.", -1e3, 1e3),
    Parameter("seed", 0, "The same seed gives the same samples.", 0, 4e9),
    Parameter("duration", 0.0, "Simulated seconds before stopping. 0 runs on.", 0, 1e9),
    Parameter("speed", 1.0, "Simulated seconds per real second.", 0, 1e6, above=True),
    Parameter("wait_for_subscribers", 0, "Start once `measurement` has this many.", 0, 1000),
)
# fmt: on

NO_FAULT = "none"
# What each of these does is in scenarios/faults.py.
FAULT_NAMES = {
    "rover": ("gyro_frozen", "gyro_reversed", "wheels_slip", "fix_frozen"),
    "drone": ("gyro_spike", "gyro_clipped", "accelerometer_frozen", "barometer_drifts"),
}
ROBOTS = {
    robot: Schema(
        *(SIMULATOR.parameters[name] for name in ("seed", "duration", "speed")),
        Parameter("fault", NO_FAULT, "Break one sensor in mid-run.", choices=(NO_FAULT, *faults)),
    )
    for robot, faults in FAULT_NAMES.items()
}
# For fusion_node beside a robot with a fault. The robots run faster than real time, so the usual
# report each second would date a warning only to within ten simulated seconds, or miss it.
FREQUENT_DIAGNOSTICS = {"diagnostics.period": 0.1}


def full_type(short: str) -> str:
    """Return "package/msg/Name" for a value of `measurement.type` or `control.type`."""
    return next(name for name in MESSAGE_TYPES + CONTROL_TYPES if name.endswith("/" + short))
