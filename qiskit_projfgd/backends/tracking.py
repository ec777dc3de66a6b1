"""Getting the results of a job that is already paid for, whatever the network does."""

import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from qiskit.providers import JobStatus, JobTimeoutError

from .provenance import PROVENANCE
from .providers import Job

# Seconds to wait after each failure in a row.
BACK_OFF = (0.5, 1, 2, 4, 8, 15)
# The HTTP codes for a request that timed out, and for too many requests.
_BUSY = (408, 429)


class TrackedJob:
    """A job that retries, and gives results the circuits' metadata if the provider drops them.

    Attributes:
        unfetched: Why the results could not be fetched, if the job itself did not fail.
    """

    def __init__(self, job: Job, metadata: Sequence[dict[str, Any]] = ()) -> None:
        self._job, self._metadata = job, metadata
        self._result: object = None
        self._final: Exception | None = None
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
        if self._result is None:
            if self._final is not None:
                raise self._final
            if (result := self._fetched(*args, **kwargs)) is None:
                self.give_up(
                    f"Job {self.job_id()} finished, but the server's reply holds no results. Run "
                    "its circuits again."
                )
                return self.result()
            self._result, self.unfetched = self._labelled(result), ""
        return self._result

    def give_up(self, reason: str) -> None:
        """From now on the job counts as failed."""
        self.unfetched, self._final = reason, RuntimeError(reason)

    def _fetched(self, *args: object, **kwargs: object) -> Any:
        failures = 0
        while True:
            try:
                return self._job.result(*args, **kwargs)
            except (CancelledError, JobTimeoutError):
                raise
            except Exception as error:
                status = self._status_name()
                if status in ("ERROR", "CANCELLED") or args or kwargs:
                    raise
                if not _may_pass(error):
                    self.give_up(
                        f"The results of job {self.job_id()} cannot be had, and trying again will "
                        f"not help: {error!r}. Check the job's ID and your account."
                    )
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
                header = getattr(part, "header", None)
                part.header = {**(header if isinstance(header, dict) else {}), "metadata": metadata}
                if "memory_slots" not in part.header:
                    part.data.counts = {_hex(key): count for key, count in part.data.counts.items()}
                    part.header["memory_slots"] = _width(metadata)
        return result


def metadata_of(part: Any) -> dict[str, Any]:
    """The circuit's metadata, in one entry of a backend's result or of a sampler's."""
    if not hasattr(part, "success"):
        return part.metadata.get("circuit_metadata") or {}
    header = getattr(part, "header", None)
    return (header if isinstance(header, dict) else getattr(header, "__dict__", {})).get(
        "metadata"
    ) or {}


def _may_pass(error: BaseException | None) -> bool:
    """Whether it may be an outage. A refusal by the server is final, and so is a fault in code."""
    causes = []
    while error is not None and error not in causes:
        causes.append(error)
        error = error.__cause__ or error.__context__
    for cause in causes:
        code = getattr(cause, "status_code", None) or getattr(
            getattr(cause, "response", None), "status_code", None
        )
        if (code in range(400, 500) and code not in _BUSY) or "NotFound" in type(cause).__name__:
            return False
    in_code = isinstance(
        causes[0], AttributeError | LookupError | MemoryError | TypeError | ValueError
    )
    return not in_code or any(isinstance(cause, OSError) for cause in causes)


def _hex(key: str) -> str:
    return key if key.startswith("0x") else hex(int(key.replace(" ", ""), 2))


def _width(metadata: dict[str, Any]) -> int:
    return metadata[PROVENANCE]["clbits"]
