"""The `stx` command. Its modules import the heavy libraries only when a command runs."""

import os
import sys

import click

from stx_dask.cli import analysis, cluster, data, simulation, studies
from stx_dask.errors import InputError, StxError
from stx_dask.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="stx")
def stx() -> None:
    """Fit space-time models of extreme rain to gauge records."""


for module in (analysis, cluster, data, simulation, studies):
    for command in module.COMMANDS:
        stx.add_command(command)


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with 0, 2 (bad input), 1 (other failure) or 130 (Ctrl-C)."""
    # The work is parallel across workers. Pools sized for the whole node would only compete.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    try:
        status = stx.main(arguments, prog_name="stx", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted. Run the same command again to go on.", err=True)
        status = 130
    except (StxError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        status = 2 if isinstance(error, InputError) else 1
    sys.exit(status or 0)
