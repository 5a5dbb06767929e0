"""A zero-rate update: at a standstill, a gyro measures its own bias."""

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.state import Bank


def linearize(bank: Bank, mean_rate: float, bias: int) -> tuple[Array, Array]:
    """Return the innovation and H for one axis's mean rate. `bias` is the index of a state."""
    # h = bias
    H = bank.zero_jacobian(1)
    H[:, 0, bias] = 1.0
    return mean_rate - bank.mean[:, bias, None], H
