"""Whatever the inputs say, fusion raises nothing and publishes a sound estimate."""

import math

import numpy as np
import pytest
from drives import START, fusion_of

from iwakf_ros.geometry.frames import Transform
from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.health import health
from iwakf_ros.localization.settings import KINDS

ODD = [0.0, math.nan, math.inf, 1e-300, 1e300, 900.0, -1e8, -1.0]


def run(seed):
    random = np.random.RandomState(seed)
    given = {
        "two_d_mode": random.rand() < 0.4,
        "world_frame": random.choice(["map", "odom"]).item(),
    }
    for k in range(random.randint(1, 5)):
        name = f"{random.choice(list(KINDS))}{k}"
        given |= {
            name: name,
            f"{name}_config": (random.rand(15) < random.choice([0.4, 1])).tolist(),
        }
        given |= {f"{name}_{mode}": random.rand() < 0.2 for mode in ("differential", "relative")}
    fusion, stamp, usual = fusion_of(**given), START, random.randn(18)
    usual[14], wildness = 9.8, random.choice([0.0, 0.003, 0.05])
    for _ in range(150):
        stamp += int(
            random.choice([0, 1e7, 1e8, 3e9, -2e10, 1e15], p=[0.1, 0.3, 0.58, 0.01, 0.005, 0.005])
        )
        numbers = np.r_[usual + random.choice([0, 0.01, 1]) * random.randn(18), np.full(15, 0.01)]
        numbers = np.where(random.rand(33) < wildness, random.choice(ODD, 33), numbers).tolist()
        index = random.randint(len(fusion.inputs))
        whole = {"gps": (48 + numbers[15] / 1e5, 11.0, numbers[17]), "mag": numbers[15:18]}
        whole["pressure"] = (1e5 + numbers[15],)
        quantity = tuple(whole.get(fusion.inputs[index].kind, ()))
        vectors = (tuple(numbers[k : k + 3]) for k in range(0, 15, 3))
        fusion.add(index, Measured(stamp, *vectors, tuple(numbers[18:]), quantity=quantity), stamp)
        if random.rand() < 0.01:
            fusion.set_pose(Transform((1.0, 2.0, 3.0)))
        if pose := fusion.estimate((fusion.newest or 0) + int(1e9 * (random.rand() < 0.1))):
            assert np.isfinite([*pose.transform.shift, *pose.transform.turn, *pose.twist]).all()
            assert (np.diag(pose.covariance) > 0).all()
    assert not fusion.counts()["breakdown"]
    assert len(health(fusion)) == len(fusion.inputs)
    fusion.restore(fusion.stored())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [*range(6), 36, 67, 73, 93, 111])
def test_random_inputs_with_random_faults(seed):
    run(seed)
