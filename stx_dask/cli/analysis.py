"""Commands that fit models and compare them."""

from pathlib import Path
from typing import Any

import click

from stx_dask.cli import options


def _show(outcome: Any) -> None:
    for table in (outcome, *getattr(outcome, "comparisons", ())):
        click.echo(f"\n{table!r}")
    report = outcome.path / "report.html"
    click.echo(f"\nResults: {report if report.exists() else outcome.path}")


@click.command()
@click.argument("job")
@click.option("--out", required=True, metavar="DIR", help="The folder for the results.")
@options.until
@options.workers
def run(job: str, out: str, until: str, workers: int | None) -> None:
    """Run a job or a campaign. Run again, it resumes."""
    from stx_dask.workflow import running

    outcome = running.run(job, out, until=until, workers=workers)
    _show(outcome)
    running.require_success(outcome)


@click.command()
@click.option("--out", default="stx-demo", show_default=True, metavar="DIR")
@options.until
@options.workers
def demo(out: str, until: str, workers: int | None) -> None:
    """Simulate a record of the paper's size, and analyse it."""
    from stx_dask.workflow.demo import demo

    _show(demo(out, until, workers))


@click.command()
@click.argument("folders", nargs=-1, required=True, metavar="DIR...")
@click.option("--out", metavar="FILE.csv", help="Also write the ranking as a table.")
def compare(folders: tuple[str, ...], out: str | None) -> None:
    """Rank finished runs, or a campaign's members, that fitted the same pairs."""
    from stx_dask.files import write_csv
    from stx_dask.inference.comparison import compare
    from stx_dask.progress import say
    from stx_dask.workflow.running import Campaign, load

    fits = {}
    for folder in folders:
        outcome = load(folder)
        if not isinstance(outcome, Campaign):
            fits[folder] = outcome.require_fit()
            continue
        for member in outcome.members:
            if member.fit:
                fits[f"{folder}: {member.name}" if len(folders) > 1 else member.name] = member.fit
            else:
                say(f"Note: {member.name} has no fit, and is left out.")
    comparison = compare(fits)
    click.echo(repr(comparison))
    if out:
        write_csv(Path(out), comparison.to_frame().reset_index())


COMMANDS: list[click.Command] = [demo, run, compare]
