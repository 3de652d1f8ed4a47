"""A site file's text, and the site in it."""

from pathlib import Path

from ...models.site import Site
from .toml_file import TomlFile


class SiteFile(TomlFile):
    def parse(self) -> Site:
        return self.read(Site)


def read_site_file(path: Path) -> SiteFile:
    return SiteFile.open(path)
