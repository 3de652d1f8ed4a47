"""Runs the manual's examples, and holds its reference pages to the code.

`toml` blocks must be a site or part of one; `toml station` a station study; `toml other` any TOML.
`console` and `python` blocks are run in a folder that holds the demo town and an export of its tags.
In `sh` blocks, pumphouse's commands and flags must exist.
"""

import inspect
import re
import shlex
import shutil
import tomllib
from pathlib import Path
from typing import get_args, get_origin

import pytest
import typer

from pumphouse.adapters.config.site_file import SiteFile
from pumphouse.adapters.config.toml_file import TomlFile
from pumphouse.models.record import Record
from pumphouse.models.records.plan import Change, Effort, LimitNote, Outlook, Plan, Step, Totals
from pumphouse.models.records.setpoints import Setpoints
from pumphouse.models.site import Site
from pumphouse.models.site.secret import Secret
from pumphouse.models.studies.station.brief import Brief
from pumphouse.service import api
from pumphouse.service.cli.main import app
from tests.support.command import pumphouse
from tests.support.town import copy_town, write_export

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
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
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections_find_their_heading(page):
    links = re.findall(r"\]\((?!\w+:)([^)#\s]*)#([^)\s]+)", prose(page))
    assert [(to, part) for to, part in links if part not in anchors(page.parent / (to or page.name))] == []


def reference(name):
    (page,) = (page for page in PAGES if page.name == name)
    return prose(page)


def quoted(text):
    """The words and flags that stand in backticks."""
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", text))))


def keys_of(record):
    return {field.alias or name: field.annotation for name, field in record.model_fields.items()}


def table_in(kind):
    if inspect.isclass(kind) and issubclass(kind, Record):
        return None if kind is Secret else kind
    return next(filter(None, map(table_in, get_args(kind))), None)


def site_keys(record=Site, prefix=""):
    """Each dotted key and, where it is a list of tables, the keys of those."""
    for key, kind in keys_of(record).items():
        table = table_in(kind)
        if table is None or get_origin(kind) is tuple:
            yield prefix + key, set(keys_of(table)) if table else set()
        else:
            yield from site_keys(table, f"{prefix}{key}.{'NAME.' if get_origin(kind) is dict else ''}")


def documented_keys():
    """Each dotted key and its row. A table's first heading names the TOML tables that its keys are in."""
    tables = re.findall(
        r"(?m)^\| (top-level key|key in [^|]*) \|.*\n((?:\|.*\n)+)", reference("site-file.md")
    )
    for heading, rows in tables:
        prefixes = [f"{name}.".replace(".ID.", ".NAME.") for name in re.findall(r"`\[(.*?)\]`", heading)]
        for row in rows.splitlines():
            for key in re.findall(r"`(.*?)`", row.split("|")[1]):
                yield from ((prefix + key, row) for prefix in prefixes or [""])


def test_site_reference_has_every_key_and_no_other():
    keys, rows = dict(site_keys()), dict(documented_keys())
    assert set(rows) == set(keys)
    assert [key for key, inner in keys.items() if not inner <= quoted(rows[key])] == []


def flags_by_command(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from flags_by_command(command, f"{prefix}{name} ")
        else:
            yield prefix + name, {f for option in command.params for f in option.opts if f.startswith("--")}


def test_command_reference_has_every_command_and_flag_and_no_other():
    sections = re.findall(r"(?ms)^### `(.*?)`\n(.*?)(?=^#|\Z)", reference("commands.md"))
    documented = {name: {word for word in quoted(text) if word.startswith("--")} for name, text in sections}
    assert documented == dict(flags_by_command(typer.main.get_command(app)))


def test_python_page_names_the_whole_api():
    names = set(api.__all__)
    for function in (api.plan, api.replay, api.Stepper, api.Stepper.step):
        names |= set(inspect.signature(function).parameters) - {"self"}
    for kind in (api.PlanResult, api.ReplayResult, api.Stepper):
        names |= {name for name in (*vars(kind), *inspect.get_annotations(kind)) if not name.startswith("_")}
    assert (names | set(api.StepResult._fields)) - quoted(reference("python.md")) == set()


@pytest.mark.parametrize("record", [Setpoints, Plan, Step, Totals, Outlook, LimitNote, Change, Effort])
def test_feed_page_names_every_field(record):
    assert set(keys_of(record)) - quoted(reference("mqtt.md")) == set()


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
