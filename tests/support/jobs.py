"""Jobs for the executor's tests. Workers must be able to import them."""

import os
import signal
import time

from spikeloom.models.errors import InputError


def process_id(_):
    return os.getpid()


def refuse_or_hang(refuse):
    if refuse:
        raise InputError("refused")
    time.sleep(3600)


def die_once_at_five(job):
    """The first worker to get job 5 kills itself, as the system would for lack of memory."""
    number, mark = job
    if number == 5 and not mark.exists():
        mark.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    return number, os.getpid()
