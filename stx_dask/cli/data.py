"""Commands that read gauge data."""

import click

COMMANDS: list[click.Command] = []
