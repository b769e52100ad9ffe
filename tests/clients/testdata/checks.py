"""What the Python programs share."""

import os
import time
from typing import Callable

URL: str = os.environ["REDIS_URL"]
PATIENCE: int = 45  # seconds; reached only when something has hung


def equal(got: object, want: object) -> None:
    assert got == want, f"got {got!r}, want {want!r}"


def eventually(read: Callable[[], object], want: object) -> None:
    deadline = time.monotonic() + PATIENCE
    while (got := read()) != want and time.monotonic() < deadline:
        time.sleep(0.05)
    equal(got, want)


def raises(error: type[Exception], action: Callable[[], object]) -> None:
    try:
        action()
    except error:
        return
    raise AssertionError(f"no {error.__name__}")
