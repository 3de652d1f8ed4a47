"""Optional libraries, which are installed as extras."""

from importlib.util import find_spec

from ...models.errors import InputError


def require(module: str, extra: str, purpose: str) -> None:
    """Call before importing a module that only an extra brings."""
    try:
        found = find_spec(module) is not None
    except ModuleNotFoundError:
        found = False
    if not found:
        raise InputError(
            f"{purpose} needs {module}, which is not installed. Run: pip install 'pumphouse[{extra}]'"
        )
