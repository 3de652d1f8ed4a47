"""Compiles the planner on a second core while the demo loads, so that a first run starts seconds sooner."""

import gc
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def head_start() -> Iterator[Callable[[], bool]]:
    """Yields whether it is still going. Should it fail, the daemon's worker compiles as it always can."""
    with subprocess.Popen([sys.executable, "-P", "-m", __name__], stderr=subprocess.DEVNULL) as compiler:
        try:
            yield lambda: compiler.poll() is None
        finally:
            compiler.kill()


if __name__ == "__main__":
    # Compiling makes millions of objects, and this process ends before their memory matters.
    gc.disable()
    from ...models.planning.with_tanks.descent import load_annealer

    load_annealer()
