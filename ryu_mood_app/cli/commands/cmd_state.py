"""`moodctl state`: the backup, and the way from one store to another."""

from __future__ import annotations

import json
import os
import tempfile
from pathlib import Path

import click

from ryu_mood_app.cli.display import count
from ryu_mood_app.cli.output import Failure, print_json, say, warn
from ryu_mood_app.cli.readers.files import display_name
from ryu_mood_app.cli.readers.state_input import read_export
from ryu_mood_app.cli.remote import failure, remote
from ryu_mood_app.client import ApiError, Client


@click.group("state")
def command() -> None:
    """Export or import the demands, capacities, policies, uplinks, subscribers and rule."""


@command.command()
@click.argument("file", default="-")
@remote
def export(client: Client, file: str, as_json: bool) -> None:
    """Write the controller's state to FILE as JSON, or to standard output."""
    state = client.export_state()
    if file == "-":
        print_json(state)
        return
    try:
        _write_whole(Path(file), json.dumps(state, indent=2) + "\n")
    except OSError as error:
        raise Failure(f"cannot write {file}: {error.strerror}") from error
    parts = ("demands", "capacities", "capacities_in", "policies", "uplinks", "subscribers")
    counts: dict[str, int] = {part: len(state[part]) for part in parts if part in state}
    if as_json:
        print_json(counts)
    else:
        say(f"Exported {_contents(counts)} to {file}.")


@command.command("import")
@click.argument("file")
@click.option(
    "--replace", is_flag=True, help="Discard what the controller holds. Without it, it must be empty."
)
@remote
def import_(client: Client, file: str, replace: bool, as_json: bool) -> None:
    """Load an exported state, all or nothing. FILE may be - for standard input."""
    name = display_name(file)
    document = read_export(file)
    try:
        counts = client._import_document(document, replace=replace)
    except ApiError as error:
        place = "" if error.index is None else f", demand {error.index + 1}"
        detail = error.detail.removeprefix("replace: ").replace("?replace=true", "--replace")
        raise failure(error, f"cannot import {name}{place}: {detail}") from error
    if as_json:
        print_json(counts)
        return
    say(f"Imported {_contents(counts)} from {name}.")
    if counts["expired"]:
        say(f"Left out {count(counts['expired'], 'demand')} whose lease had run out.")
    if counts.get("waiting"):
        warn(
            f"found no port yet for {count(counts['waiting'], 'name')}, whose capacities and paths wait"
            " until a switch reports it; `moodctl ports` and `moodctl demand list` show which"
            + (", and `moodctl uplink list` any uplink that waits" if counts.get("uplinks") else "")
        )


def _contents(counts: dict[str, int]) -> str:
    parts = [count(counts["demands"], "demand")]
    for part, noun in (("policies", "policy"), ("uplinks", "uplink"), ("subscribers", "subscriber")):
        if counts.get(part):
            parts.append(count(counts[part], noun))
    ports = count(counts["capacities"], "port")
    if counts.get("capacities_in"):
        ports += f", with the capacity_in of {count(counts['capacities_in'], 'port')}"
    return f"{', '.join(parts)} and the capacity of {ports}"


def _write_whole(path: Path, text: str) -> None:
    """A failed export leaves the previous backup as it was."""
    if path.exists() and not path.is_file():  # a pipe, or /dev/stdout
        path.write_text(text)
        return
    path = path.resolve()
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".moodctl-") as folder:
        draft = Path(folder, path.name)
        draft.touch(mode=0o600)  # it holds every user's addresses
        with draft.open("w") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
