"""The Python installation: its optional libraries, and the processes that jobs run in."""
