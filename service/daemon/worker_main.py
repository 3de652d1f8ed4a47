"""The planning process. It reads pickled messages from the daemon, and answers each with one."""

import ctypes
import os
import pickle
import signal
import sys
import threading
import time
import traceback

from ...models.errors import InputError

_PR_SET_PDEATHSIG = 1


def _end_with(daemon_pid: int) -> None:
    if sys.platform == "linux":
        # The kernel does this even for a process that is stopped, or stuck in native code.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == daemon_pid:
            time.sleep(1)
        os._exit(1)

    # On Windows a parent's id does not change when it ends; there the closed pipe ends this process.
    if sys.platform != "win32":
        threading.Thread(target=watch, daemon=True).start()


def _serve() -> None:
    # Whatever a library prints must not land among the answers.
    questions, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def answer(value: object) -> None:
        pickle.dump(value, answers)
        answers.flush()

    from ..cycle.planner import SitePlanner

    try:
        planner = SitePlanner(*pickle.load(questions))
    except InputError as error:
        return answer(error)
    with planner:
        planner.warm_up()
        answer(None)
        while True:
            request = pickle.load(questions)
            try:
                answer(planner.plan(request))
            except InputError as error:
                answer(error)
            except Exception:
                answer(RuntimeError(traceback.format_exc()))


def main() -> None:
    daemon_pid, niceness = map(int, sys.argv[1:])
    _end_with(daemon_pid)
    if sys.platform != "win32":
        os.nice(niceness)
    try:
        _serve()
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        os._exit(0)


if __name__ == "__main__":
    main()
