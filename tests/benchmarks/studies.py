"""The design studies as a user runs them: each command's result and wall time, start-up included."""

import json
import subprocess
import time
from pathlib import Path

from tests.support.command import PUMPHOUSE


def _timed(*arguments):
    began = time.perf_counter()
    done = subprocess.run(
        [*PUMPHOUSE, "study", *map(str, arguments), "--json"], capture_output=True, check=True
    )
    return json.loads(done.stdout), time.perf_counter() - began


def run(shared: Path, quick: bool) -> None:
    cases = shared / "cases"
    print(
        "| study | method | annual cost, or leakage in L/s from one valve up | seconds |\n|---|---|---|---|"
    )
    for method in ["exact"] if quick else ["exact", "ga"]:
        result, seconds = _timed("station", cases / "farabi.toml", "--method", method)
        print(f"| Farabi station | {method} | {result['ranking'][0]['annual_cost']:.2f} | {seconds:.1f} |")
    studies = [("jowitt-xu", kind, 6, "default") for kind in ("fcv", "tcv", "prv")]
    studies += [
        ("jowitt-xu", "fcv", 6, "moma"),
        ("jowitt-xu", "tcv", 6, "moma"),
        ("l-town", "prv", 5, "default"),
    ]
    for case, kind, count, method in [("jowitt-xu", "fcv", 1, "default")] if quick else studies:
        options = "--type", kind, "--max-valves", count, "--method", method
        result, seconds = _timed("valves", cases / f"{case}.toml", *options)
        leakage = ", ".join(f"{entry['leakage_lps']:.2f}" for entry in result["front"])
        name = f"{case}, {kind.upper()}s ({result['existing_leakage_lps']:.2f} with none)"
        print(f"| {name} | {method} | {leakage} | {seconds:.1f} |", flush=True)
