"""Let a list be written as people write it.

ROS refuses `[1, 0.01]`, nested lists, `[]` and `[x, y]` before a node can see them.
"""

from pathlib import Path
from typing import Any

from iwakf_ros import parameter_files


def readable_by_rcl(arguments: list[str], folder: Path) -> list[str]:
    """Return the arguments with their lists made plain. Rewritten files go into `folder`."""
    result = list(arguments)
    for i, (flag, text) in enumerate(zip(arguments, arguments[1:], strict=False), start=1):
        if flag in ("-p", "--param") and ":=[" in text:
            name, value = parameter_files.parse_pair(text)
            if isinstance(value, list):
                plain = _plain(value)
                shown = parameter_files.dump(plain) if isinstance(plain, list) else repr(plain)
                result[i] = f"{name}:={shown}"
        elif flag == "--params-file":
            tree = parameter_files.load(Path(text))
            if _has_list(tree):
                result[i] = str(folder / Path(text).with_stem(f"{Path(text).stem}_{i}").name)
                Path(result[i]).write_text(parameter_files.dump(_plain(tree)), encoding="utf-8")
    return result


def _has_list(value: Any) -> bool:
    return (
        any(map(_has_list, value.values())) if isinstance(value, dict) else isinstance(value, list)
    )


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    if len({type(item) for item in value}) == 1 and not isinstance(value[0], list):
        return value
    items = [
        leaf for item in value for leaf in (_plain(item) if isinstance(item, list) else [item])
    ]
    try:
        return [float(item) for item in items] or ""
    except (TypeError, ValueError):
        return str(value)  # the schema names what is wrong with it
