"""The Innovations-Whitening Adaptive Kalman Filter. Importing this needs no ROS.

The names in `__all__` and in `iwakf_ros.replay.__all__` are the public Python interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from iwakf_ros.core.coloring import Coloring
    from iwakf_ros.core.estimate import Estimate
    from iwakf_ros.core.iwakf import IWAKF
    from iwakf_ros.core.kalman import AugmentedKalmanFilter, KalmanFilter
    from iwakf_ros.core.models import constant_rate, constant_velocity, pendulum
    from iwakf_ros.core.plant import NonlinearPlant, Plant
    from iwakf_ros.core.whiteness import Whiteness, whiteness

__version__ = "0.1.0"

__all__ = [
    "IWAKF",
    "AugmentedKalmanFilter",
    "Coloring",
    "Estimate",
    "KalmanFilter",
    "NonlinearPlant",
    "Plant",
    "Whiteness",
    "constant_rate",
    "constant_velocity",
    "pendulum",
    "whiteness",
]


def __getattr__(name: str) -> Any:
    # Lazy, so that the executables can set signal handlers and BLAS threads before NumPy loads.
    if name in __all__:
        for module in ("coloring", "estimate", "plant", "models", "whiteness", "kalman", "iwakf"):
            found = vars(import_module(f"iwakf_ros.core.{module}"))
            if name in found:
                return found[name]
    raise AttributeError(f"module 'iwakf_ros' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
