"""Small made-up models that go wrong as real ones do. Each differs from `sound` in one matter."""

from pathlib import Path

FOLDER = Path(__file__).with_name("field_models")


def field_model(name, *changes):
    """Its text, with each (old, new) replaced."""
    text = (FOLDER / f"{name}.inp").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text
