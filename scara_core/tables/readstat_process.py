"""pyreadstat in a process of its own, because a damaged file can crash its C library.

Run as a script, this file is that process. It imports nothing of scara's, to start quickly.
"""

import io
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

Read = Callable[..., tuple[dict[str, list[Any]], dict[str, Any]]]
"""From a format, a file's bytes and pyreadstat's options, to the columns and the metadata."""

_SECONDS = 60.0
_BYTES_PER_SECOND = 200_000  # Far slower than any sound file is read.


class ReadFailed(Exception):
    """The library refused the file, crashed on it, or did not finish."""


def read_here(form: str, raw: bytes, **options: Any) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    import pyreadstat

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # Such as for a repeated name.
            columns, meta = getattr(pyreadstat, f"read_{form}")(
                io.BytesIO(raw), output_format="dict", disable_datetime_conversion=True, **options
            )
    except Exception as error:  # Its own two, and whatever its callbacks raise on bad bytes.
        raise ReadFailed(str(error) or type(error).__name__) from None
    return dict(columns), vars(meta)


@contextmanager
def reading_process() -> Iterator[Read]:
    """`read_here`, done in one other process."""
    process = subprocess.Popen(
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    )
    requests, answers = process.stdin, process.stdout
    assert requests is not None
    assert answers is not None

    def read(form: str, raw: bytes, **options: Any) -> Any:
        watch = threading.Timer(_SECONDS + len(raw) / _BYTES_PER_SECOND, process.kill)
        watch.start()
        try:
            pickle.dump((form, raw, options), requests)
            requests.flush()
            answer = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ReadFailed("the reader could not finish it") from None
        finally:
            watch.cancel()
        if isinstance(answer, ImportError):
            raise answer
        if isinstance(answer, str):
            raise ReadFailed(answer)
        return answer

    try:
        yield read
    finally:
        process.kill()
        process.wait()
        answers.close()
        with suppress(OSError):
            requests.close()


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # The library prints some of its complaints.
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        form, raw, options = pickle.load(sys.stdin.buffer)
        answer: object
        try:
            answer = read_here(form, raw, **options)
        except ReadFailed as error:
            answer = str(error)
        except ImportError as error:
            answer = error
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
