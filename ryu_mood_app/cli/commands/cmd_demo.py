"""`moodctl demo`: the Mood Value on real traffic. The lab's demo reads the options."""

from __future__ import annotations

import click


@click.command("demo", add_help_option=False, context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def command(arguments: tuple[str, ...]) -> None:
    """Show the Mood Value on real traffic, in a private lab."""
    from ryu_mood_app.lab import demo  # late: only this command needs Mininet

    demo.main(arguments)
