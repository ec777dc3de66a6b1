"""Getting the results of a job that is already paid for, whatever the network does."""

import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from qiskit.providers import JobStatus, JobTimeoutError

from .provenance import STAMP
from .providers import Job

# Seconds to wait after each failure in a row.
BACK_OFF = (0.5, 1, 2, 4, 8, 15)


class TrackedJob:
    """A job that retries, and gives results the circuits' metadata if the provider drops them.

    Attributes:
        unfetched: Why the results could not be fetched, if the job itself did not fail.
    """

    def __init__(self, job: Job, metadata: Sequence[dict[str, Any]] = ()) -> None:
        self._job, self._metadata = job, metadata
        self._result: object = None
        self.unfetched = ""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._job, name)

    def job_id(self) -> str:
        return self._job.job_id()

    def status(self) -> object:
        return JobStatus.ERROR if self.unfetched else self._job.status()

    def error_message(self) -> str | None:
        return self.unfetched or getattr(self._job, "error_message", str)()

    def result(self, *args: object, **kwargs: object) -> Any:
        failures = 0
        while self._result is None:
            try:
                self._result, self.unfetched = self._labelled(self._job.result(*args, **kwargs)), ""
            except (CancelledError, JobTimeoutError):
                raise
            except Exception as error:
                status = self._status_name()
                if status in ("ERROR", "CANCELLED") or args or kwargs:
                    raise
                # The server answers and the job is still to finish, so the outage is over.
                failures = min(failures, 1) if status in ("QUEUED", "RUNNING") else failures
                if failures == len(BACK_OFF):
                    self.unfetched = (
                        f"The results of job {self.job_id()} could not be fetched: {error!r}. "
                        "Nothing need run again. When the connection is back, call "
                        "experiment.resume([service.job(i) for i in data.job_ids])."
                    )
                    raise
                time.sleep(BACK_OFF[failures])
                failures += 1
        return self._result

    def _status_name(self) -> str | None:
        with suppress(Exception):
            return str(getattr(status := self._job.status(), "name", status))
        return None

    def _labelled(self, result: Any) -> Any:
        """Results come in the order of the circuits."""
        parts = getattr(result, "results", result)
        for part, metadata in zip(
            parts, self._metadata if len(parts) == len(self._metadata) else (), strict=False
        ):
            if not hasattr(result, "results"):
                part.metadata["circuit_metadata"] = (
                    part.metadata.get("circuit_metadata") or metadata
                )
            elif not metadata_of(part):
                part.header = {
                    **(part.header if isinstance(part.header, dict) else {}),
                    "metadata": metadata,
                }
                if "memory_slots" not in part.header:
                    part.data.counts = {_hex(key): count for key, count in part.data.counts.items()}
                    part.header["memory_slots"] = _width(metadata)
        return result


def metadata_of(part: Any) -> dict[str, Any]:
    """The circuit's metadata, in one entry of a backend's result or of a sampler's."""
    if not hasattr(part, "header"):
        return part.metadata.get("circuit_metadata") or {}
    header = part.header if isinstance(part.header, dict) else getattr(part.header, "__dict__", {})
    return header.get("metadata") or {}


def _hex(key: str) -> str:
    return key if key.startswith("0x") else hex(int(key.replace(" ", ""), 2))


def _width(metadata: dict[str, Any]) -> int:
    return metadata[STAMP]["clbits"]
