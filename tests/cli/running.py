"""Runs the command line as a user does."""

import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "pabtool"]


def pabtool(*words, code=0, **options):
    done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, **options)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def wait_for(condition, process):
    """Until `condition()` holds, which must happen while `process` runs."""
    while not condition():
        assert process.poll() is None
        time.sleep(0.1)
