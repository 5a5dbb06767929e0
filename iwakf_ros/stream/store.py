"""The file that carries what was learned across a restart."""

import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from iwakf_ros.parameters.schema import InputError

FORMAT = "iwakf_ros.state"
FORMAT_VERSION = 1


class Learning(Protocol):
    """A filter whose learning can be stored."""

    @property
    def signature(self) -> dict[str, object]:
        """What must match for the stored figures to mean the same."""

    def stored(self) -> dict[str, Any]:
        """Return what has been learned, by channel, as JSON's values."""

    def restore(self, channels: dict[str, Any]) -> None:
        """Start from what `stored` gave. Raise before changing anything if it is unusable."""


def save(path: Path, signature: dict[str, object], channels: Mapping[str, Any]) -> None:
    """Replace the file in one step, so that a kill at any moment leaves the old or the new."""
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": signature,
        "channels": channels,
    }
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as folder:
        draft = Path(folder, path.name)
        with draft.open("w", encoding="utf-8") as file:
            json.dump(content, file, indent=2, allow_nan=False)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    directory = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)


def load(path: Path, learning: Learning) -> int:
    """Restore what the file holds, and return how many channels that is. It may not exist yet."""
    try:
        content = json.loads(path.read_bytes())
        if content["format"] != FORMAT:
            raise ValueError("it is not a state file")
        if content["format_version"] != FORMAT_VERSION:
            raise ValueError(f"its format version {content['format_version']} is unknown here")
        if content["model"] != learning.signature:
            raise ValueError(f"it is for another model, {content['model']}")
        learning.restore(content["channels"])
        return len(content["channels"])
    except FileNotFoundError:
        return 0
    except (KeyError, TypeError, AttributeError, RecursionError, json.JSONDecodeError) as error:
        reason = f"it is corrupt ({type(error).__name__}: {error})"
    except (OSError, ValueError, OverflowError) as error:
        reason = str(error)
    raise InputError(f"state file {path} was not loaded and is left untouched: {reason}")
