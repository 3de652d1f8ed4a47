"""`pumphouse study`."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...models.errors import InputError
from ..options import duration_option
from .common import (
    ANSWER_IS_NO,
    PICTURES,
    DaskOption,
    JsonOption,
    SiteArgument,
    WorkersOption,
    check_outputs,
    check_suffix,
)

study = typer.Typer(
    help="Design studies: where to put valves, and which pumps to buy.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
PlotOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
Seed = Annotated[int, typer.Option(min=0, help="For the genetic method.")]
_PIPES = "Pipe IDs with commas between, or @FILE with one on each line."


@study.command()
def station(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The station file.")],
    method: Annotated[Literal["exact", "ga"], typer.Option(help="How to search.")] = "exact",
    given: Annotated[
        str | None,
        typer.Option("--set", metavar="TYPE=COUNT,...", help="Find the best rule of this set alone."),
    ] = None,
    rules: Annotated[int, typer.Option(min=0, help="Print the rules of this many sets.")] = 1,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    seed: Seed = 0,
    workers: WorkersOption = None,
    dask: DaskOption = None,
) -> None:
    """Which pumps to buy, and how to run them."""
    from ...adapters.config.station_file import read_station
    from ..studies.jobs import open_jobs
    from ..studies.station import as_document, notes, parse_set, rank_sets, why_none
    from ..studies.station_report import plot_ranking, print_ranking

    check_suffix("--plot", plot, PICTURES)
    check_outputs([("--plot", plot)], [file])
    problem = read_station(file)
    counts = None if given is None else parse_set(problem, given)
    with open_jobs(workers, dask) as jobs:
        designs = rank_sets(problem, method, counts, seed, jobs)
    for note in notes(problem):
        typer.echo(note, err=True)
    if as_json:
        print(json.dumps(as_document(problem, method, designs)))
    if not designs:
        typer.echo(why_none(problem, counts), err=True)
        raise typer.Exit(ANSWER_IS_NO)
    if not as_json:
        print_ranking(problem, designs, rules)
    if plot:
        plot_ranking(problem, designs, plot)


@study.command()
def valves(
    site: SiteArgument,
    kind: Annotated[Literal["tcv", "fcv", "prv"], typer.Option("--type", help="The kind of valve.")] = "prv",
    max_valves: Annotated[int, typer.Option(min=1, max=50, help="The most new valves.")] = 3,
    method: Annotated[Literal["default", "moma"], typer.Option(help="How to search.")] = "default",
    at: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="Study one steady state, at this time.")
    ] = None,
    period: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="How long each setting lasts. Default: planning.step."),
    ] = None,
    candidates: Annotated[str | None, typer.Option(metavar="PIPES", help=f"Only these. {_PIPES}")] = None,
    exclude: Annotated[str | None, typer.Option(metavar="PIPES", help=f"Not these. {_PIPES}")] = None,
    choose: Annotated[
        int | None, typer.Option(min=1, help="How many valves to draw and write. Default: the most.")
    ] = None,
    write_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the model with them.")
    ] = None,
    write_site: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a site for it, which plans any new PRVs.")
    ] = None,
    as_json: JsonOption = False,
    plot: PlotOption = None,
    seed: Seed = 0,
    population: Annotated[int | None, typer.Option(min=4, help="For moma. Default: 300.")] = None,
    generations: Annotated[int | None, typer.Option(min=1, help="For moma, at most. Default: 2000.")] = None,
    workers: WorkersOption = None,
    dask: DaskOption = None,
) -> None:
    """Where to put new valves, to cut leakage."""
    from ...models.studies.valves.proving import judged
    from ...models.studies.valves.study import Question
    from ..studies.jobs import open_jobs
    from ..studies.valve_files import write_files
    from ..studies.valve_report import plot_front, print_front
    from ..studies.valves import StudyFiles, as_document, default_front, moma_front

    if at and period:
        raise InputError("--at studies one steady state, which has no periods. Leave out --at or --period.")
    if write_site and not write_model:
        raise InputError("--write-site needs a model for it to name. Add --write-model FILE.inp.")
    if (choose or 0) > max_valves:
        raise InputError(f"--choose: {choose} is more than --max-valves. Raise that to {choose}.")
    period_s = None if period is None else max(round(duration_option("--period", period)), 1)
    allowed = None if candidates is None else _pipe_ids(candidates)
    question = Question(kind, max_valves, allowed, _pipe_ids(exclude or ""), _clock_s(at), period_s)
    files = StudyFiles.read(site, question)
    check_suffix("--plot", plot, PICTURES)
    outputs = [("--plot", plot), ("--write-model", write_model), ("--write-site", write_site)]
    check_outputs(outputs, [site, files.model.path])
    opened = files()
    with open_jobs(workers, dask) as jobs:
        front = (
            moma_front(files, jobs, seed, population, generations)
            if method == "moma"
            else default_front(files, jobs)
        )
    chosen = next((each for each in reversed(front) if len(each.valves) <= (choose or max_valves)), None)
    if as_json:
        print(json.dumps(as_document(opened, method, front)))
    if not front and (breaches := judged(opened, ())[0].breaches):
        typer.echo(
            "\n".join(["No layout was found that mends what the model breaks today:", *breaches]), err=True
        )
        typer.echo('To hold such junctions no worse, set limits.existing_shortfalls = "no worse".', err=True)
        raise typer.Exit(ANSWER_IS_NO)
    if not as_json:
        print_front(opened, front, chosen)
    if plot:
        plot_front(opened, front, chosen, plot)
    if write_model and not chosen:
        typer.echo(
            "No layout of that size keeps the limits and cuts leakage, so nothing is written.", err=True
        )
        raise typer.Exit(ANSWER_IS_NO)
    if write_model and chosen:
        write_files(files, chosen.valves, write_model, write_site)
        typer.echo(f"Wrote {write_model}, with {len(chosen.valves)} of the new valves.", err=True)


def _pipe_ids(text: str) -> tuple[str, ...]:
    from ...adapters.text.text_file import read_text

    listed = read_text(Path(text[1:])) if text.startswith("@") else text
    return tuple(filter(None, (name.strip().strip('"') for name in listed.replace(",", "\n").split("\n"))))


def _clock_s(text: str | None) -> int | None:
    from pydantic import TypeAdapter, ValidationError

    from ...models.site.fields import ClockTime

    try:
        return None if text is None else TypeAdapter[int](ClockTime).validate_python(text)
    except ValidationError:
        raise InputError(f'--at: "{text}" is not a clock time. Write it like 03:00.') from None
