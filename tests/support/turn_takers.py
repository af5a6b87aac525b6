"""Calls for the benchmarks' processes, which must be able to import them by name."""

import os
import signal


def write_in_turns(pause, path, letter, turns):
    for _ in range(turns):
        with open(path, "a") as file:
            file.write(letter)
        pause()
    return os.getpid()


def fail(pause):
    pause()
    raise ValueError("no such gait")


def die(pause):
    os.kill(os.getpid(), signal.SIGKILL)


def cores(pause):
    return len(os.sched_getaffinity(0))
