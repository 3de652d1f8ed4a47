"""Runs the `pumphouse` command."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

from pumphouse.service.cli.main import main

# For a real process: subprocess.Popen([*PUMPHOUSE, "run", site])
PUMPHOUSE = [sys.executable, "-m", "pumphouse.service"]


def pumphouse(*arguments):
    """In this process, which saves a second or two of imports."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        patch.object(sys, "argv", ["pumphouse", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    return CompletedProcess(arguments, code, out.getvalue(), err.getvalue())
