"""One-step prediction of the recorded pendulum as it is, with no noise added."""

import common
import numpy as np

from iwakf_ros import IWAKF, KalmanFilter, constant_velocity, pendulum

if __name__ == "__main__":
    y = np.loadtxt(common.DATA / "series/pendulum_free_swing.csv", delimiter=",", skiprows=1)[:, 1]
    constants = {"gravity": 64.22, "damping": 0.067}
    plants = {
        "constant_velocity": constant_velocity(0.005),
        "pendulum": pendulum(0.005, **constants),
        "nonlinear_pendulum": pendulum(0.005, nonlinear=True, **constants),
    }

    def error(kalman: IWAKF | KalmanFilter) -> float:
        """Return the RMS innovation after the first ten samples, in microradians."""
        return 1e6 * float(
            np.sqrt(np.mean([kalman.step(value).innovation ** 2 for value in y][10:]))
        )

    rows = []
    for name, plant in plants.items():
        adaptive = IWAKF(plant)
        ours, variance = error(adaptive), adaptive.coloring().std ** 2
        standard = error(KalmanFilter(plant, variance, adaptive.R))
        tuned = min(error(KalmanFilter(plant, q, 1e-9)) for q in np.geomspace(1e-6, 1, 7))
        rows.append([f"`{name}`", *(f"{value:.0f}" for value in (ours, standard, tuned))])
    common.table(
        ["Model", "IWAKF", "Standard, with the learned σv and R", "Best-tuned white"], rows
    )
