"""The binned power spectrum of a window of residuals."""

from functools import lru_cache

import numpy as np

from iwakf_ros.core.adaptive.constants import WINDOW
from iwakf_ros.core.checks import Array


def _bin_edges() -> list[int]:
    """Pool Fourier bins more widely with frequency: slow motion needs the fine ones."""
    edges, end = [0], WINDOW // 2 + 1
    while edges[-1] < end:
        edges.append(min(end, edges[-1] + min(max(edges[-1] // 6, 1), 4)))
    return edges


_EDGES = np.array(_bin_edges())
_WIDTHS = np.diff(_EDGES)
FREQUENCIES = np.maximum(_EDGES[:-1] + _EDGES[1:] - 1, 1) * np.pi / WINDOW
# Each bin's part of the whole circle of frequencies.
SHARE = np.where(_EDGES[:-1] == 0, 0.5, _WIDTHS) / WINDOW


@lru_cache(maxsize=64)
def _taper(length: int) -> Array:
    """A full window gets a Hann taper, against leakage. A short one has no samples to spare."""
    back, span = np.arange(WINDOW, 0, -1), length + 1
    ramp = span * min(max(span / (2 * WINDOW), 0.15), 0.5)
    taper = np.sin(np.pi / 2 * np.clip(np.minimum(back, span - back) / ramp, 0, 1)) ** 2
    return taper / np.linalg.norm(taper)


def periodogram(residuals: Array, lengths: Array) -> Array:
    """Return the power (channels, outputs * bins) of each channel's last `lengths` samples.

    `residuals` is (channels, outputs, WINDOW).
    """
    tapers = np.array([_taper(int(length)) for length in lengths.tolist()])
    transform = np.fft.rfft(residuals * tapers[:, None])
    power = np.add.reduceat(transform.real**2 + transform.imag**2, _EDGES[:-1], axis=2)
    return (power / _WIDTHS).reshape(len(power), -1)
