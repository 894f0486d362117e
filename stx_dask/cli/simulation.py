"""Commands that simulate a model, and work out the risk that it implies."""

from pathlib import Path
from typing import Any

import click

from stx_dask.cli import options
from stx_dask.errors import InputError

_COUNT = click.IntRange(min=1)


def _assignments(_: Any, option: Any, texts: tuple[str, ...]) -> dict[str, str]:
    parts = [text.partition("=") for text in texts]
    if not all(name and value for name, _, value in parts):
        raise click.BadParameter(f"write it as {option.metavar}.")
    return {name.strip().lower(): value.strip().lower() for name, _, value in parts}


def _numbers(context: Any, option: Any, texts: tuple[str, ...]) -> dict[str, float]:
    given = _assignments(context, option, texts)
    return {name: click.FLOAT(text, option, context) for name, text in given.items()}


@click.command()
@click.option("--out", required=True, metavar="STORE.zarr")
@click.option("--like", metavar="DIR", help="Take the model, network and seasons from this run.")
@click.option(
    "--model",
    "options",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_assignments,
    help="A key of a job's [model], as family=brown-resnick.  [default: the paper's model]",
)
@click.option(
    "--set",
    "values",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_numbers,
    help="A parameter, as velocity_east=-20.  [default: the paper's Table 3]",
)
@click.option("--stations", metavar="FILE", help="A station list.  [default: 10 made-up stations]")
@click.option("--seasons", type=_COUNT, help="Independent seasons, one a year.  [default: 27]")
@click.option("--steps", type=_COUNT, help="Steps in a season.  [default: 2208]")
@click.option("--start", metavar="DATE", help="The first stamp.  [default: 1981-06-21]")
@click.option("--step-hours", type=float, help="The length of a step.  [default: 1]")
@click.option(
    "--scale",
    type=click.Choice(["frechet", "rain"]),
    default="frechet",
    show_default=True,
    help="Unit Fréchet values, or gauge-like rain with zeros and 0.1 mm steps.",
)
@options.seed
@options.workers
def simulate(out: str, **settings: Any) -> None:
    """Simulate a record exactly, and write it as a store."""
    from stx_dask.workflow.simulating import simulate_store

    simulate_store(out, **settings)
    click.echo(f"Wrote {out}")


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--level", type=float, help="An amount in one step, in the data's unit.")
@click.option("--years", type=float, help="Instead of --level: each station's own T-year level.")
@click.option("--stations", metavar="A,B,...", help="The stations to count.  [default: all]")
@click.option("--at-least", type=_COUNT, help="How many must pass the level.  [default: 2]")
@click.option("--within", type=_COUNT, help="The window in steps, e.g. hours.  [default: 1]")
@click.option("--draws", type=click.IntRange(min=800), help="Simulated windows.  [default: 40000]")
@click.option("--given", metavar="STATION", help="Ask instead: given an extreme here, ...")
@click.option("--at", metavar="STATION", help="... how likely is one there, ...")
@click.option("--after", type=click.IntRange(min=0), help="... so many steps later?  [default: 0]")
@click.option("--out", metavar="DIR", help="For the table and the plot.  [default: DIR/risk]")
@options.seed
@options.workers
def risk(folder: str, out: str | None, workers: int | None, **question: Any) -> None:
    """From a finished run: how often are stations extreme together, or one after another?"""
    from stx_dask.files import digest, write_csv, write_json
    from stx_dask.report import plot_risk
    from stx_dask.report.style import save
    from stx_dask.simulation.risk import conditional_risk, joint_risk
    from stx_dask.workflow.clusters import start_cluster
    from stx_dask.workflow.result import load_result

    asked = {key: value for key, value in question.items() if value is not None}
    conditional = bool(asked.keys() & {"given", "at", "after"})
    if conditional and asked.keys() & {"stations", "at_least", "within", "draws"}:
        raise InputError("Ask one question: --given, --at and --after, or how many of --stations.")
    if conditional and not asked.keys() >= {"given", "at"}:
        raise InputError("Name both stations, as in --given A --at B.")
    run = load_result(folder)
    fitted, rest = (run.record, run.margins, run.require_fit()), dict(asked)
    if conditional:
        answer = conditional_risk(*fitted, rest.pop("given"), rest.pop("at"), **rest)
    else:
        if (names := rest.get("stations")) is not None:
            rest["stations"] = [name.strip() for name in names.split(",")]
        with start_cluster(workers=workers) as client:
            answer = joint_risk(*fitted, **rest, client=client)
    click.echo(f"\n{answer!r}")
    name = f"{'conditional' if conditional else 'joint'}-{digest(asked, run.keys)[:6]}"
    stem = (Path(out) if out else Path(folder, "risk")) / name
    write_csv(stem.with_suffix(".csv"), answer.to_frame().reset_index())
    save(plot_risk(answer), stem.with_suffix(".png"))
    found = {"question": asked, "answer": answer.answer, "notes": answer.sentences}
    write_json(stem.with_suffix(".json"), found | {"keys": run.keys})
    click.echo(f"\nResults: {stem}.csv, .png and .json")


COMMANDS: list[click.Command] = [simulate, risk]
