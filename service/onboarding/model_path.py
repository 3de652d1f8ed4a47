"""How a first site names its model."""

import os
from pathlib import Path


def path_in_site(model: Path, site_folder: Path) -> Path:
    """Relative, so that the two can move together. A full path stays one, unless the model is inside the
    site's folder."""
    full, folder = model.parent.resolve() / model.name, site_folder.resolve()
    if full.is_relative_to(folder):
        return full.relative_to(folder)
    if model.is_absolute() or full.anchor != folder.anchor:
        return full
    return Path(os.path.relpath(full, folder))
