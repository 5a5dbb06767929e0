"""From the members' states to the published one: how much of the sensor's error to remove.

Removing what is really motion has no bound, while leaving an error in costs at most the raw
signal's error. So whatever could be motion stays in the value, and only leaves the other states.
"""

import numpy as np

from iwakf_ros.core.adaptive import fit
from iwakf_ros.core.adaptive.channels import PerChannel
from iwakf_ros.core.adaptive.constants import CONSTANTS
from iwakf_ros.core.adaptive.learner import Learner
from iwakf_ros.core.adaptive.members import Members
from iwakf_ros.core.adaptive.observer import Observer
from iwakf_ros.core.checks import Array


class Readout(PerChannel):
    """Holds for one set of learned models."""

    def __init__(
        self, learner: Learner, members: Members, observer: Observer, variances: Array
    ) -> None:
        """`variances` are those of the learned filter's innovations."""
        layout, theta, states = learner.layout, learner.theta, len(observer.plant.A)
        correlation = -np.tanh(layout.split(theta)[1][..., 0])
        lasting = np.interp(correlation, CONSTANTS.lasting, (0.0, 1.0))
        removed = np.exp(theta[:, layout.noises]) + (1 - lasting) * np.exp(theta[:, layout.colors])
        if observer.hidden:
            # There the sensor was blamed for the velocity's sake. It may really have shaken.
            lasting[learner.chosen == fit.RINGING] = 1.0
            removed = np.minimum(removed, np.exp(learner.models[:, fit.ROUGH, layout.noises]))

        self.matrix = np.tile(np.eye(members.size, states), (len(theta), 1, 1))
        """From a whole state to the plant's, with the lasting errors left in."""
        self.matrix[:, members.errors] = lasting[..., None] * observer.inverse.T
        self.unseen = layout.colored_variance(theta) * (correlation > 0)
        """The variance of such an error's slower part, which is taken to be as large again."""

        # Where noise is a small part of the innovation, little is gained by removing it, and the
        # same spectrum could as well come from a precise sensor and a quicker motion.
        kept = np.interp(removed / variances, CONSTANTS.proven, (1.0, 0.0))
        kept *= observer.kinematic * ~learner.noise_given
        kept[~learner.fitted] = 1.0
        self.kept = kept if kept.any() else None
        """The share of the way back from the filtered output to the measurement."""
