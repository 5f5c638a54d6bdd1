"""Tests wait for conditions. The time-out only ends a test that would never pass."""

import time


def wait_for(condition, what, seconds=90):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + seconds
    pause = 0.02
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(pause)
        pause = min(1.3 * pause, 0.25)  # asking costs the time that the daemons need
    return value
