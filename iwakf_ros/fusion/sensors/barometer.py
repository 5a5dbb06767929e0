"""Air pressure: a height whose zero is unknown, and drifts with the weather."""

import math

from iwakf_ros.fusion.bank import Bank
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.aid import Context
from iwakf_ros.fusion.sensors.position import Height

# The standard atmosphere: pascals at sea level, and the metres and exponent of its lapse.
_SEA_LEVEL, _METRES, _EXPONENT = 101_325.0, 44_330.8, 0.190263


class Barometer(Height):
    """Its zero takes up any jump, so a gust or a closing door does not move the robot."""

    def __init__(self, bank: Bank, reading: Reading, context: Context) -> None:
        super().__init__(bank, reading, context)
        self.offset = bank.grow(0.0, walk=bank.constants.weather)

    @classmethod
    def readings(cls, raw: Reading) -> list[Reading]:
        """See `Aid`."""
        if not _SEA_LEVEL / 100 < (pressure := raw.value[0]) < 2 * _SEA_LEVEL:
            return []
        share = (pressure / _SEA_LEVEL) ** _EXPONENT
        variance = max(raw.variance[0], 0.0) * (_METRES * _EXPONENT * share / pressure) ** 2
        variance = variance if variance < _METRES else 0.0
        height = math.nan, math.nan, _METRES * (1 - share)
        return [raw._replace(value=height, variance=(0.0, 0.0, variance))]
