"""The node's use of its state file."""

from pathlib import Path
from typing import Any

from iwakf_ros.parameters.schema import InputError
from iwakf_ros.stream import store


class Memory:
    """Loads once and saves on demand. A file that could not be loaded is never written."""

    def __init__(self, estimator: store.Learning, name: str, logger: Any) -> None:
        self._estimator, self._logger = estimator, logger
        self._path = Path(name).expanduser() if name else None
        self.problem = ""
        self._writable = False
        if self._path is not None:
            try:
                count = store.load(self._path, estimator)
                self._writable = True
                logger.info(f"Restored {count} channel(s) from {self._path}")
            except InputError as error:
                self.problem = str(error)
                logger.error(self.problem)

    def save(self) -> tuple[bool, str]:
        """Return whether saving worked, and what to tell the caller."""
        if self._path is None or not self._writable:
            return False, self.problem or "parameter state.file is not set"
        learned = self._estimator.stored()
        if not learned:
            return False, "nothing has been learned yet"
        try:
            store.save(self._path, self._estimator.signature, learned)
        except OSError as error:
            self.problem = f"state file {self._path} was not saved: {error.strerror}"
            self._logger.error(self.problem, throttle_duration_sec=60.0)
            return False, self.problem
        self.problem = ""
        return True, f"saved {len(learned)} channel(s) to {self._path}"
