"""The file that carries what was learned across a restart."""

import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from iwakf_ros.schema import InputError
from iwakf_ros.stream.model import Learned, Model

FORMAT = "iwakf_ros.state"
FORMAT_VERSION = 1


def save(path: Path, model: Model, learned: Mapping[str, Learned]) -> None:
    """Replace the file in one step, so that a kill at any moment leaves the old or the new."""
    channels = {
        name: {"gamma": list(item.gamma), "noise_std": item.noise_std}
        for name, item in learned.items()
    }
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": model.signature,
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


def load(path: Path, model: Model) -> dict[str, Learned]:
    """Return what the file holds, or nothing if there is no file yet."""
    try:
        content = json.loads(path.read_bytes())
        if content["format"] != FORMAT:
            raise ValueError("it is not a state file")
        if content["format_version"] != FORMAT_VERSION:
            raise ValueError(f"its format version {content['format_version']} is unknown here")
        if content["model"] != model.signature:
            raise ValueError(f"it is for another model, {content['model']}")
        learned = {}
        for name, item in content["channels"].items():
            learned[name] = Learned(tuple(item["gamma"]), float(item["noise_std"]))
            model.colorings(learned[name].gamma)
            if not 0 < learned[name].noise_std < 1e40:
                raise ValueError(f"the noise_std of {name!r} is out of range")
        return learned
    except FileNotFoundError:
        return {}
    except (KeyError, TypeError, AttributeError, RecursionError, json.JSONDecodeError) as error:
        reason = f"it is corrupt ({type(error).__name__}: {error})"
    except (OSError, ValueError) as error:
        reason = str(error)
    raise InputError(f"state file {path} was not loaded and is left untouched: {reason}")
