"""Coverage-guided fuzzing: `python -m tests.fuzz FOLDER SECONDS [TARGET...]`. Needs `pip install atheris`.

Each target gets SECONDS. FOLDER keeps its corpus between runs, and one input for each kind of failure.
"""

import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(
    include=["pumphouse"], exclude=["pumphouse.models.planning", "pumphouse.models.limits"]
):
    from tests.fuzz.targets import TARGETS, seeds_of


def fuzz(name, folder, seconds):
    """Never returns: libFuzzer ends the process."""
    target, corpus = TARGETS[name], folder / name / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    os.chdir(corpus.parent)
    for number, seed in enumerate(seeds_of(target)):
        (corpus / f"seed-{number}").write_bytes(seed)

    def attempt(data):
        try:
            with suppress(target.refusal):
                target.parse(data)
        except Exception as error:
            # Going on after a failure finds the next in the same run.
            frames = traceback.extract_tb(error.__traceback__)
            place = [
                frame
                for frame in frames
                if "site-packages" not in frame.filename and "/lib/" not in frame.filename
            ][-1]
            found = Path(f"crash-{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}")
            if not found.exists():
                found.write_bytes(data)
                print(f"{name}: {found}: {error!r:.200}", flush=True)

    os.dup2(os.open("fuzzer.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    atheris.Setup([name, str(corpus), f"-max_total_time={seconds}", "-timeout=20", "-max_len=8192"], attempt)
    atheris.Fuzz()


def main(folder, seconds, *names):
    folder = Path(folder).resolve()
    for name in names or TARGETS:
        if (child := os.fork()) == 0:
            fuzz(name, folder, int(seconds))
        os.waitpid(child, 0)
        print(
            f"{name}: {(folder / name / 'fuzzer.log').read_text(errors='replace').splitlines()[-1]}",
            flush=True,
        )
    found = [path for kind in ("crash", "timeout", "oom") for path in folder.glob(f"*/{kind}-*")]
    sys.exit("\n".join(map(str, found)) or None)


main(*sys.argv[1:])
