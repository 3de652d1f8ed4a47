"""`make bench`: prints each benchmark's table. Name some to run only those."""

import argparse
import os
import platform
from importlib import import_module
from pathlib import Path

NAMES = (
    "planner", "speed", "genetic", "intervals", "studies", "forecast", "exports",
    "replay", "calibration", "trial",
    "savings", "load",
)  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "shared", type=Path, help="the folder with cases/, networks/, telemetry/ and referee.py"
    )
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(NAMES))
    parser.add_argument("--quick", action="store_true", help="only show that they run")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no benchmark is called {unknown.pop()}. Use: {', '.join(NAMES)}")
    if not (options.shared / "cases").is_dir():
        parser.error(f"{options.shared} has no cases/ folder. Run: make bench SHARED=FOLDER")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in options.names or NAMES:
        print(f"\n## {name}\n", flush=True)
        import_module(f"tests.benchmarks.{name}").run(options.shared.resolve(), options.quick)


if __name__ == "__main__":
    main()
