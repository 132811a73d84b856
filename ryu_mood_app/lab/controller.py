"""The real `ryu-manager ryu_mood_app` as a child process, on free loopback ports."""

from __future__ import annotations

import http.client
import json
import ssl
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ryu_mood_app.lab.process import LabError, Process, free_port, python_command, wait_until


@dataclass(frozen=True)
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self) -> Any:
        return json.loads(self.body) if self.body else None


def _manager() -> list[object]:
    """Outside a virtual environment the script is not beside the interpreter."""
    script = Path(sys.executable).with_name("ryu-manager")
    launch = "from ryu_mood_app.hosting.launcher import main; main()"
    return [script] if script.exists() else [*python_command(launch)]


class Controller(Process):
    """Keeps its config, state and log in `folder`. Starting it again keeps the ports and the state.

    `options` go into `[mood]` and are written at each start. `args` and `apps` go on the command line,
    and `manager` replaces `ryu-manager`. Set `token` or `tls` and the HTTP calls use them.
    """

    def __init__(
        self,
        folder: Path,
        options: Mapping[str, object] | None = None,
        *,
        args: Sequence[object] = (),
        apps: Sequence[str] = ("ryu_mood_app",),
        manager: Sequence[object] = (),
        env: Mapping[str, str] | None = None,
        cwd: Path | None = None,
        api_port: int | None = None,
        openflow_port: int | None = None,
        token: str | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.options = {"state_dir": folder / "state", **(options or {})}
        self.state_dir = Path(str(self.options["state_dir"]))
        self.config_path = folder / "mood.conf"
        self.api_port = api_port or free_port()
        self.openflow_port = openflow_port or free_port()
        self.token = token
        self.tls = tls
        ours = [*_manager(), "--wsapi-host", "127.0.0.1"]
        command = [
            *(manager or [*ours, "--wsapi-port", self.api_port]),
            *apps,
            *("--config-file", self.config_path),
            *("--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", self.openflow_port),
            *args,
        ]
        super().__init__(command, folder / "controller.log", {"PYTHONUNBUFFERED": "1", **(env or {})}, cwd)

    @property
    def url(self) -> str:
        return f"{'https' if self.tls else 'http'}://127.0.0.1:{self.api_port}"

    @property
    def target(self) -> str:
        """What a bridge is given as its controller."""
        return f"tcp:127.0.0.1:{self.openflow_port}"

    def __enter__(self) -> Controller:
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self, *, wait: bool = True) -> None:
        # The API's address is in the file too, because osken-manager has no flags for it.
        lines = ["[DEFAULT]", "wsapi_host = 127.0.0.1", f"wsapi_port = {self.api_port}", "[mood]"]
        lines += [f"{name} = {value}" for name, value in self.options.items()]
        self.config_path.write_text("\n".join(lines) + "\n")
        self.spawn()
        if wait:
            self.wait_ready()

    def restart(self) -> None:
        """kill -9, if it is running, and start again."""
        self.kill()
        self.start()

    def wait_ready(self, timeout: float = 60.0) -> None:
        def answers() -> Reply | None:
            self.require_running()
            try:
                return self.request("GET", "/mood/healthz")
            except (OSError, http.client.HTTPException):
                return None

        wait_until(answers, timeout, "the controller's API")

    def request(
        self,
        method: str,
        path: str,
        body: object = None,
        headers: Mapping[str, str] | None = None,
        *,
        prefix: str = "/mood/v1",
    ) -> Reply:
        """One call, whatever its status. Bytes are sent as they are, anything else as JSON.

        `prefix` goes before any path that does not start with /mood/.
        """
        sent = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        if body is not None and not isinstance(body, bytes):
            body = json.dumps(body).encode()
            sent["Content-Type"] = "application/json"
        connection = (
            http.client.HTTPSConnection("127.0.0.1", self.api_port, timeout=60, context=self.tls)
            if self.tls
            else http.client.HTTPConnection("127.0.0.1", self.api_port, timeout=60)
        )
        try:
            target = path if path.startswith("/mood/") else prefix + path
            connection.request(method, target, body, {**sent, **(headers or {})})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())
        finally:
            connection.close()

    def call(self, method: str, path: str, body: object = None) -> Any:
        """The JSON of a call that must succeed."""
        reply = self.request(method, path, body)
        if reply.status >= 300:
            raise LabError(f"{method} {path} gave {reply.status}: {reply.body.decode(errors='replace')}")
        return reply.json

    def get(self, path: str) -> Any:
        return self.call("GET", path)

    def post(self, path: str, body: object) -> Any:
        return self.call("POST", path, body)

    def put(self, path: str, body: object) -> Any:
        return self.call("PUT", path, body)

    def delete(self, path: str) -> Any:
        return self.call("DELETE", path)

    def demands(self) -> dict[str, Any]:
        """The first 10,000 demands, by id."""
        return {demand["id"]: demand for demand in self.get("/demands?limit=10000")["demands"]}

    def wait_switches(self, count: int = 1, timeout: float = 15.0) -> None:
        def connected() -> bool:
            return sum(bool(switch["connected"]) for switch in self.get("/status")["switches"]) == count

        wait_until(connected, timeout, f"{count} connected switches")

    def wait_state(self, *ids: str, state: str = "enforced", timeout: float = 15.0) -> dict[str, Any]:
        """Wait until these demands (with none named: all) are in `state`, and return all demands."""
        demands: dict[str, Any] = {}

        def behind() -> dict[str, str]:
            demands.update(self.demands())
            named = [demands[id_] for id_ in ids or demands]
            return {d["id"]: f"{d['state']}: {d['reason']}" for d in named if d["state"] != state}

        try:
            wait_until(lambda: not behind(), timeout)
        except LabError:
            raise LabError(f"not {state} after {timeout:g} s: {behind()}") from None
        return demands

    def wait_epochs(self, count: int = 1, timeout: float = 30.0) -> None:
        goal = self.get("/status")["epoch"] + count
        wait_until(lambda: self.get("/status")["epoch"] >= goal, timeout, f"epoch {goal}")

    def save_log(self, file: IO[bytes]) -> None:
        """Copy the whole lines of the satisfaction log, rotated parts first."""
        parts = self.state_dir.glob("satisfaction.jsonl*")
        for part in sorted(parts, key=lambda path: -int(path.suffix[1:]) if path.suffix[1:].isdigit() else 0):
            with part.open("rb") as lines:
                file.writelines(line for line in lines if line.endswith(b"\n"))

    def satisfaction(self) -> list[dict[str, Any]]:
        """The whole lines of satisfaction.jsonl."""
        path = self.state_dir / "satisfaction.jsonl"
        return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []
