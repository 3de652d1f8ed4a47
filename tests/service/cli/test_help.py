import subprocess
import sys

HEAVY = {"numpy", "scipy", "pandas", "numba", "pydantic", "rich", "matplotlib", "fastapi", "aiomqtt", "pymoo"}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pumphouse.service", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert "init" in done.stdout
    assert not imported & HEAVY
