"""An EPANET input file's text."""

from dataclasses import dataclass
from pathlib import Path

from ..text_file import read_text


@dataclass(frozen=True)
class ModelFile:
    # For messages only; the text is what is opened.
    path: Path
    text: str
    # In SI units EPANET 2.3 solves a constant-power pump at 1.34 times its rating. True undoes that.
    rated_power: bool = False


def read_model(path: Path) -> ModelFile:
    return ModelFile(path, read_text(path))
