"""Getting the results of a job that is already paid for, whatever the network does."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from qiskit.providers import JobStatus, JobTimeoutError
from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt, wait_fixed

from .providers import PROVENANCE, Job

# Seconds to wait after each failure in a row.
BACK_OFF = (0.5, 1, 2, 4, 8, 15)
# The HTTP codes for a request that timed out, and for too many requests.
_TOO_MANY_REQUESTS = 429
_BUSY = (408, _TOO_MANY_REQUESTS)
_LEAST_PAUSE = 0.1
# IBM takes five jobs a minute from each user. These tries wait out three such minutes.
_SUBMISSION_TRIES = 17


class TrackedJob:
    """A job that retries, and gives results the circuits' metadata if the provider drops them.

    Attributes:
        unfetched: Why the results could not be fetched, if the job itself did not fail.
    """

    def __init__(self, job: Job, metadata: Sequence[dict[str, Any]] = ()) -> None:
        self._job, self._metadata = job, metadata
        self._result: object = None
        self._final: Exception | None = None
        self.unfetched = self._failure = ""
        self._failures = 0

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._job, name)

    def job_id(self) -> str:
        """The provider's own ID."""
        return self._job.job_id()

    def status(self) -> object:
        """A job whose results did not come counts as failed only once it is known to have ended.

        Otherwise the framework would no longer cancel it, and it might still be paid for.
        """
        if not self.unfetched:
            return self._job.status()
        name = "DONE" if self._final else self._status_name() or "QUEUED"
        return JobStatus.ERROR if name == "DONE" else JobStatus[name]

    def error_message(self) -> str | None:
        """Why there are no results, in the provider's words where it has some."""
        return self.unfetched or getattr(self._job, "error_message", str)() or self._failure

    def result(self, *args: object, **kwargs: object) -> Any:
        """The results, after as many tries as an outage may need."""
        if self._final is not None:
            raise self._final
        if self._result is None:
            self._result, self.unfetched = self._labelled(self._fetched(*args, **kwargs)), ""
        return self._result

    def give_up(self, reason: str) -> None:
        """From now on the job counts as failed."""
        self.unfetched, self._final = reason, RuntimeError(reason)

    def cancel_unless_ended(self) -> None:
        """Cancel the job, and try again while the server cannot be reached."""
        retrying = Retrying(
            retry=retry_if_exception(_may_pass), wait=wait_fixed(max(BACK_OFF[-1], _LEAST_PAUSE))
        )
        with suppress(Exception):
            retrying(self._cancel_once)

    def _cancel_once(self) -> None:
        if self._result is None and self._status_name() not in ("DONE", "ERROR", "CANCELLED"):
            self._job.cancel()  # type: ignore[attr-defined]

    def _fetched(self, *args: object, **kwargs: object) -> Any:
        self._failures = 0
        retrying = Retrying(
            # A caller who gives a timeout wants one try.
            retry=retry_if_exception(
                lambda error: self._is_worth_retrying(error, not (args or kwargs))
            ),
            wait=lambda _: BACK_OFF[self._failures - 1],
        )
        return retrying(self._fetch_once, *args, **kwargs)

    def _fetch_once(self, *args: object, **kwargs: object) -> Any:
        result = self._job.result(*args, **kwargs)
        if result is None or isinstance(result, str | dict):
            raise ConnectionError("the server's reply holds no results")
        return result

    def _is_worth_retrying(self, error: BaseException, patient: bool) -> bool:
        """If it is not, this notes why the results are missing."""
        if isinstance(error, CancelledError | JobTimeoutError) or not isinstance(error, Exception):
            return False
        status, self._failure = self._status_name(), str(error) or repr(error)
        if status in ("ERROR", "CANCELLED") or not patient:
            return False
        if not _may_pass(error):
            self.give_up(
                f"The results of job {self.job_id()} cannot be had, and trying again will not "
                f"help: {error!r}. Check the job's ID and your account."
            )
            return False
        if status in ("QUEUED", "RUNNING"):
            # The server answers and the job is still to finish, so the outage is over.
            self._failures = min(self._failures, 1)
        self._failures += 1
        if self._failures <= len(BACK_OFF):
            return True
        self.unfetched = (
            f"The results of job {self.job_id()} could not be fetched: {error!r}. Nothing need "
            "run again. When the connection is back, call "
            "experiment.resume([service.job(i) for i in data.job_ids])."
        )
        error.add_note(self.unfetched)
        return False

    def _status_name(self) -> str | None:
        with suppress(Exception):
            status = self._job.status()
            return str(getattr(status, "name", status))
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
        notes = getattr(part, "metadata", None)
        return (notes.get("circuit_metadata") if isinstance(notes, dict) else None) or {}
    header = getattr(part, "header", None)
    return (header if isinstance(header, dict) else getattr(header, "__dict__", {})).get(
        "metadata"
    ) or {}


def submitted(submit: Callable[[], Job]) -> Job:
    """Submit a job, and try again while the server says that it has too many requests.

    Only that answer shows that no job was made. After any other failure one may exist.
    """
    retrying = Retrying(
        retry=retry_if_exception(_is_rate_limit),
        wait=_back_off,
        stop=stop_after_attempt(_SUBMISSION_TRIES),
        reraise=True,
    )
    return retrying(submit)


def _is_rate_limit(error: BaseException) -> bool:
    return _TOO_MANY_REQUESTS in map(_http_code, _causes(error))


def _back_off(state: RetryCallState) -> float:
    return BACK_OFF[min(state.attempt_number, len(BACK_OFF)) - 1]


def cancel_after(seconds: float, jobs: Sequence[Job]) -> None:
    """Cancel the jobs that have not ended by then, even those that an outage has hidden."""
    for job in jobs:
        if isinstance(job, TrackedJob):
            timer = threading.Timer(seconds, job.cancel_unless_ended)
            timer.daemon = True
            timer.start()


def _may_pass(error: BaseException) -> bool:
    """Whether it may be an outage or a damaged reply. A refusal is final, as is a fault in code."""
    causes = _causes(error)
    for cause in causes:
        code = _http_code(cause)
        if (code in range(400, 500) and code not in _BUSY) or "NotFound" in type(cause).__name__:
            return False
    # A reply that is cut off, or is HTML, makes a decoder raise a TypeError or a ValueError.
    in_code = isinstance(error, AttributeError | MemoryError)
    return not in_code or any(isinstance(cause, OSError) for cause in causes)


def _causes(error: BaseException | None) -> list[BaseException]:
    causes = []
    while error is not None and error not in causes:
        causes.append(error)
        error = error.__cause__ or error.__context__
    return causes


def _http_code(error: BaseException) -> int | None:
    response = getattr(error, "response", None)
    return getattr(error, "status_code", None) or getattr(response, "status_code", None)


def _hex(key: str) -> str:
    return key if key.startswith("0x") else hex(int(key.replace(" ", ""), 2))


def _width(metadata: dict[str, Any]) -> int:
    return metadata[PROVENANCE]["clbits"]
