"""Runs the manual's examples.

`toml` blocks must be a site or part of one; `toml station` a station study; `toml other` any TOML.
`console` and `python` blocks are run in a folder that holds the demo town and an export of its tags.
In `sh` blocks, pumphouse's commands and flags must exist.
"""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import typer

from pumphouse.adapters.config.site_file import SiteFile
from pumphouse.adapters.config.toml_file import TomlFile
from pumphouse.models.studies.station.brief import Brief
from pumphouse.service.cli.main import app
from tests.support.command import pumphouse
from tests.support.town import copy_town, write_export

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)```(.*)\n((?s:.*?))^ *```", re.MULTILINE)


def blocks(page, *kinds):
    fenced = FENCE.findall(page.read_text("utf-8"))
    return [(kind, re.sub(f"(?m)^{indent}", "", body)) for indent, kind, body in fenced if kind in kinds]


def pages_with(*kinds):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if blocks(p, *kinds)], ids=lambda page: page.name
    )


def commands(body):
    for line in re.findall(r"^(?:\$ )?(?:\S*/)?pumphouse (.*)", body.replace("\\\n", " "), re.MULTILINE):
        yield shlex.split(line, comments=True)


@pages_with("toml", "toml station", "toml other")
def test_toml_examples_are_valid(page):
    for kind, body in blocks(page, "toml", "toml station", "toml other"):
        keys = tomllib.loads(body)
        if kind == "toml":
            missing = "".join(f'{key} = "example"\n' for key in ("name", "network") if key not in keys)
            SiteFile(page, missing + body).parse()
        elif kind == "toml station":
            TomlFile(page, body).read(Brief)


@pages_with("sh", "console")
def test_commands_and_flags_exist(page):
    for words in (words for _, body in blocks(page, "sh", "console") for words in commands(body)):
        command = typer.main.get_command(app)
        while hasattr(command, "commands") and not words[0].startswith("-"):
            command = command.commands[words.pop(0)]
        known = {
            "--help",
            *(flag for option in command.params for flag in option.opts + option.secondary_opts),
        }
        own = words[: words.index("|")] if "|" in words else words
        assert {word.partition("=")[0] for word in own if word.startswith("--")} <= known


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", FENCE.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    shutil.copy(copy_town(folder), folder / "site.toml")
    write_export(folder / "export.csv")
    return folder


@pytest.mark.slow
@pages_with("console", "python")
def test_examples_run(page, examples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work"))
    names = {}
    for kind, body in blocks(page, "console", "python"):
        if kind == "python":
            exec(compile(body, str(page), "exec"), names)
            continue
        for words in commands(re.sub(r"(?m)^(?!\$ ).*", "", body.replace("\\\n", " "))):
            redirected = words[-2:-1] == [">"]
            done = pumphouse(*(words[:-2] if redirected else words))
            assert done.returncode == 0, f"pumphouse {shlex.join(words)}\n{done.stderr}"
            if redirected:
                Path(words[-1]).write_text(done.stdout, "utf-8")
