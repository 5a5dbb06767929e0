"""Reads Imu and Odometry messages from their bytes, several times faster than rclpy does.

These are a robot's busiest inputs. After their header, both hold nothing but float64 values.
"""

from struct import Struct, error

from iwakf_ros.geometry.rotation import to_angles
from iwakf_ros.localization.contents import NOTHING, UNSTATED, Measured

# The first four bytes name the encoding, and alignment counts from their end.
_LITTLE_ENDIAN_CDR, _ORIGIN = b"\x00\x01", 4
_STAMP, _LENGTH, _IMU, _ODOMETRY = Struct("<iI"), Struct("<I"), Struct("<37d"), Struct("<85d")
_NO_VARIANCES = UNSTATED[:3]


def unpack_serialized(data: bytes, type_name: str) -> Measured | None:
    """Return what `contents.unpack` would, or None if the message must take that way."""
    if type_name not in _READERS or not data.startswith(_LITTLE_ENDIAN_CDR):
        return None
    try:
        seconds, nanoseconds = _STAMP.unpack_from(data, _ORIGIN)
        frame, end = _frame(data, _ORIGIN + _STAMP.size)
        stamp = seconds * 10**9 + nanoseconds
        return _READERS[type_name](data, end, stamp, frame) if stamp else None
    except (error, UnicodeDecodeError):
        return None


def _imu(data: bytes, at: int, stamp: int, frame: str) -> Measured:
    # The orientation, the turn rate and the acceleration are each followed by a 3 by 3 covariance.
    v = _IMU.unpack_from(data, _aligned(at, 8))
    blocks = (to_angles(v[:4]), v[4:13:4]), (v[13:16], v[16:25:4]), (v[25:28], v[28::4])
    (angles, of_angles), (angular, of_angular), (force, of_force) = (
        (NOTHING, _NO_VARIANCES) if variances[0] == -1 else (values, variances)
        for values, variances in blocks
    )
    stated = _NO_VARIANCES + of_angles + _NO_VARIANCES + of_angular + of_force
    return Measured(stamp, NOTHING, angles, NOTHING, angular, force, stated, frame, frame)


def _odometry(data: bytes, at: int, stamp: int, frame: str) -> Measured:
    # The pose and the twist are each followed by a 6 by 6 covariance.
    child, end = _frame(data, at)
    v = _ODOMETRY.unpack_from(data, _aligned(end, 8))
    stated = v[7:43:7] + v[49::7] + _NO_VARIANCES
    pose, twist = (v[:3], to_angles(v[3:7])), (v[43:46], v[46:49])
    return Measured(stamp, *pose, *twist, NOTHING, stated, frame, child)


def _frame(data: bytes, at: int) -> tuple[str, int]:
    """Return the frame name that follows a position, and where it ends."""
    at = _aligned(at, _LENGTH.size)
    start = at + _LENGTH.size
    end = start + _LENGTH.unpack_from(data, at)[0]
    return data[start:end].rstrip(b"\0").decode().lstrip("/"), end


def _aligned(at: int, size: int) -> int:
    return at + (_ORIGIN - at) % size


_READERS = {"sensor_msgs/msg/Imu": _imu, "nav_msgs/msg/Odometry": _odometry}
