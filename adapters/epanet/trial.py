"""A program that opens and solves `model.inp` once: `trial.py LIBRARY`. It exits with REFUSED if EPANET
will not have the model. It imports nothing of pumphouse, so that it starts in a few milliseconds."""

import ctypes
import sys

REFUSED = 10
_FIRST_ERROR = 100


def _opens(library: str) -> bool:
    toolkit, project, seconds = ctypes.CDLL(library), ctypes.c_void_p(), ctypes.c_long()
    toolkit.EN_createproject(ctypes.byref(project))
    opened: bool = (
        toolkit.EN_open(project, b"model.inp", b"report.txt", b"") < _FIRST_ERROR
        and toolkit.EN_openH(project) < _FIRST_ERROR
    )
    if opened:
        toolkit.EN_initH(project, 0)
        toolkit.EN_runH(project, ctypes.byref(seconds))
        toolkit.EN_nextH(project, ctypes.byref(seconds))
        toolkit.EN_closeH(project)
    toolkit.EN_close(project)
    return opened


if __name__ == "__main__":
    sys.exit(0 if _opens(sys.argv[1]) else REFUSED)
