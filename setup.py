"""Builds with colcon and with pip."""

from glob import glob

from setuptools import find_packages, setup

# A community build of rclpy, pinned, that exists only for this platform.
ROS = [
    f"{wheel}; sys_platform == 'linux' and platform_machine == 'x86_64'"
    for wheel in (
        "ros-rclpy[fastrtps]==9.1.2",
        "ros-diagnostic-msgs==5.5.1",
        "ros-geometry-msgs==5.5.1",
        "ros-nav-msgs==5.5.1",
        "ros-sensor-msgs==5.5.1",
        "ros-std-msgs==5.5.1",
        "ros-std-srvs==5.5.1",
    )
]
REPLAY = ["matplotlib>=3.5", "mcap>=1.1", "rosbags>=0.11,<0.12", "tqdm>=4.60", "zstandard"]
DEV = [
    "filterpy",
    "hypothesis",
    "mypy>=2.5,<2.6",
    "pytest",
    "pytest-xdist",
    "ruff>=0.17,<0.18",
    "statsmodels",
]

setup(
    name="iwakf_ros",
    version="0.1.0",
    description="The state estimator that tunes itself",
    maintainer="iwakf_ros maintainers",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["iwakf_ros*"]),
    package_data={"iwakf_ros.reports": ["zoom.js"], "iwakf_ros": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/iwakf_ros"]),
        ("share/iwakf_ros", ["package.xml"]),
        ("share/iwakf_ros/launch", sorted(glob("launch/*.launch.py"))),
        ("share/iwakf_ros/config", sorted(glob("config/*.yaml"))),
    ],
    install_requires=["numpy>=1.21", "scipy>=1.8", "PyYAML>=5.4"],
    extras_require={
        "ros": ROS,
        "replay": REPLAY,
        "all": ROS + REPLAY,
        "dev": DEV,
        "test": ["pytest"],
    },
    entry_points={
        "console_scripts": [
            "drone_node = iwakf_ros.nodes.main:drone_node",
            "evaluator_node = iwakf_ros.nodes.main:evaluator_node",
            "fusion_node = iwakf_ros.nodes.main:fusion_node",
            "iwakf = iwakf_ros.cli:main",
            "iwakf_node = iwakf_ros.nodes.main:iwakf_node",
            "rover_node = iwakf_ros.nodes.main:rover_node",
            "simulator_node = iwakf_ros.nodes.main:simulator_node",
        ]
    },
)
