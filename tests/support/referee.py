"""The reference data's referee, which runs a plan in stock EPANET with none of our code."""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory


def refereed(shared, site, plan):
    with TemporaryDirectory() as folder:
        Path(folder, "plan.json").write_text(plan.model_dump_json())
        command = [sys.executable, shared / "referee.py", site, "plan.json"]
        result = subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)
    assert result.stdout, result.stderr
    return json.loads(result.stdout)
