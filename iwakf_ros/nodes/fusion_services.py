"""The services of robot_localization's filter nodes and of its navsat_transform_node."""

import importlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import Point
from std_srvs.srv import Empty

from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.geodesy import Datum


def offer(node: Any, session: Any) -> list[Any]:
    """Create those whose types can be imported, and log the others."""
    wanted = {
        "set_pose": ("SetPose", _set_pose),
        "toggle": ("ToggleFilterProcessing", _toggle),
    }
    if any(source.kind == "gps" for source in session.fusion.inputs):
        wanted |= {
            "fromLL": ("FromLL", _from_ll),
            "fromLLArray": ("FromLLArray", _from_ll_array),
            "toLL": ("ToLL", _to_ll),
            "datum": ("SetDatum", _datum),
        }
    try:
        types = vars(importlib.import_module("robot_localization.srv"))
    except ImportError:
        types = {}
    if missing := [name for name, (kind, _) in wanted.items() if kind not in types]:
        node.get_logger().info(
            f"robot_localization's types are not installed for the services {', '.join(missing)}, "
            "so those are not offered"
        )
    served = [(Empty, "reset", _reset), (Empty, "enable", _enable)]
    served += [(types[kind], name, act) for name, (kind, act) in wanted.items() if kind in types]
    return [
        node.create_service(kind, name, partial(_answer, node, session, name, act))
        for kind, name, act in served
    ]


def _answer(
    node: Any, session: Any, name: str, act: Callable[..., None], request: Any, response: Any
) -> Any:
    try:
        act(session, request, response)
    except ValueError as error:  # these responses have no field for a failure
        node.get_logger().error(f"{name} failed: {error}")
    return response


def _reset(session: Any, request: Any, response: Any) -> None:
    session.fusion.restart()


def _enable(session: Any, request: Any, response: Any) -> None:
    session.enabled = True


def _set_pose(session: Any, request: Any, response: Any) -> None:
    session.set_pose(request.pose)


def _toggle(session: Any, request: Any, response: Any) -> None:
    response.status = session.toggle(request.on)


def _from_ll(session: Any, request: Any, response: Any) -> None:
    response.map_point = _in_map(session, request.ll_point)


def _from_ll_array(session: Any, request: Any, response: Any) -> None:
    response.map_points = [_in_map(session, point) for point in request.ll_points]


def _to_ll(session: Any, request: Any, response: Any) -> None:
    p, found = request.map_point, response.ll_point
    found.latitude, found.longitude, found.altitude = _datum_of(session).from_map(p.x, p.y, p.z)


def _datum(session: Any, request: Any, response: Any) -> None:
    p, q = _checked(request.geo_pose.position), request.geo_pose.orientation
    heading = rotation.to_angles((q.x, q.y, q.z, q.w))[2]
    heading = heading if math.isfinite(heading) else 0.0
    altitude = p.altitude if math.isfinite(p.altitude) else None
    session.fusion.place.datum = Datum(p.latitude, p.longitude, heading, altitude)
    session.fusion.restart()


def _in_map(session: Any, point: Any) -> Any:
    x, y, z = _datum_of(session).to_map(_checked(point).latitude, point.longitude, point.altitude)
    return Point(x=x, y=y, z=0.0 if session.fusion.settings["two_d_mode"] else z)


def _checked(point: Any) -> Any:
    if not (abs(point.latitude) <= 90 and abs(point.longitude) <= 360):
        raise ValueError(f"{point.latitude}, {point.longitude} is no latitude and longitude")
    return point


def _datum_of(session: Any) -> Datum:
    datum: Datum | None = session.fusion.place.datum
    if datum is None:
        raise ValueError("there is no datum yet: no fix has come, and the parameter is not set")
    return datum
