"""Runs `moodctl`. A subcommand's module in commands/ is imported only when it runs. Private."""

from __future__ import annotations

import contextlib
import importlib
import io
import sys
from typing import Any

import click

from ryu_mood_app import __version__
from ryu_mood_app.cli.options import connection_options, remember_json

# The summaries live here so that `moodctl --help` imports no subcommand.
_SECTIONS = {
    "Commands for a running controller": {
        "uplink": "Set, list, show and remove the lines that a LAN shares.",
        "subscriber": "Set, list, show, remove and import an uplink's subscribers.",
        "demand": "Add, list, show, renew, remove and import demands.",
        "quote": "Show what a demand would get, and what others would lose.",
        "explain": "Say in words why a demand, a user or an address gets its share.",
        "ports": "Show the ports, or how one port is divided.",
        "users": "Show each user's satisfaction, or one user's history.",
        "status": "Show the controller and its switches.",
        "topology": "Show the switches, links and hosts.",
        "watch": "Follow ports and users live.",
        "capacity": "Set, detect, unset and list port capacities.",
        "policy": "Set, unset and list users' guarantees and weights.",
        "rule": "Show or change the sharing rule.",
        "state": "Export or import everything that the controller stores.",
        "doctor": "Check the set-up, and say how to mend it.",
    },
    "Commands that need no controller": {
        "demo": "Show the Mood Value on real traffic, in a private lab.",
        "run": "Play a scenario file under each rule, on the wire or in a model.",
        "allocate": "Divide one capacity among claims, under every rule.",
        "simulate": "Reproduce the paper's experiments as figures and CSV.",
        "report": "Turn satisfaction logs into plots and CSV.",
        "token": "Make, list and revoke access tokens.",
    },
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in _SECTIONS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{__name__}.commands.cmd_{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, summaries in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(list(summaries.items()))

    def invoke(self, ctx: click.Context) -> Any:
        with contextlib.suppress(MemoryError):
            return super().invoke(ctx)
        # Raised out here, where the traceback no longer keeps the memory.
        raise click.ClickException("there is not enough memory for this; give a smaller input")

    def main(self, *args: Any, **kwargs: Any) -> Any:
        # A name that the terminal's encoding lacks must not end the command.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*args, **kwargs)


@click.group("moodctl", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@connection_options
@click.option("--json", is_flag=True, expose_value=False, callback=remember_json, help="Print JSON.")
@click.version_option(__version__, prog_name="moodctl")
def main() -> None:
    """Share bandwidth fairly by the Mood Value. A token, where one is needed, is read from MOOD_TOKEN."""
