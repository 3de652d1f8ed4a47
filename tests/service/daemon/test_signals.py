import signal
import subprocess
import sys

STUCK = """
import time
from pumphouse.service.daemon.signals import Signals

signals = Signals(stop_within_s=0.2)

def never_stops():
    print("listening", flush=True)
    while True:
        time.sleep(0.01)

never_stops()
"""


def test_a_stop_that_hangs_ends_the_process_and_says_where():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", STUCK], text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "listening\n"
            process.send_signal(signal.SIGTERM)
            _, stacks = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 1
    assert "never_stops" in stacks
