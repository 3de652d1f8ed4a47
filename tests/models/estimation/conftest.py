from tests.support.opened import open_village  # noqa: F401
