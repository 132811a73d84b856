"""The proxy config of docs/operations.md, under real nginx, in front of the real controller."""

import http.client
import json
import re
import shutil
import ssl
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from ryu_mood_app.lab.process import Process
from tests.support.api import demand
from tests.support.browser import chromium
from tests.support.certificates import make_certificate
from tests.support.lab import free_port, missing, wait_until
from tests.support.moodctl import PAPER, add_token, moodctl, moodctl_json, reset

MANUAL = Path(__file__).parents[2] / "docs/operations.md"


class Nginx(Process):
    """The documented config, with only its ports and the folder of its keys changed."""

    def __init__(self, folder, controller):
        program = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin") or missing("nginx")
        make_certificate(folder, "ca")
        make_certificate(folder, "web", issuer="ca")
        self.port, self.ca_file = free_port(), folder / "ca.pem"
        self.url = f"https://127.0.0.1:{self.port}/bandwidth"
        site = re.search(r"```nginx\n(.*?)```", MANUAL.read_text(), re.S)[1]
        site = site.replace("127.0.0.1:8080", f"127.0.0.1:{controller.api_port}")
        site = site.replace("listen 443", f"listen 127.0.0.1:{self.port}").replace("/etc/mood", str(folder))
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        private = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
            f"http {{ access_log off; {private}\n{site}}}"
        )
        super().__init__([program, "-e", "stderr", "-c", folder / "nginx.conf"], folder / "nginx.log")

    def request(self, method, path, token=None):
        context = ssl.create_default_context(cafile=self.ca_file)
        with closing(http.client.HTTPSConnection("127.0.0.1", self.port, timeout=30, context=context)) as to:
            to.request(method, path, headers={"Authorization": f"Bearer {token}"} if token else {})
            response = to.getresponse()
            return SimpleNamespace(status=response.status, body=response.read())

    def answers(self):
        self.require_running()
        with suppress(ConnectionError):
            return self.request("GET", "/")


@contextmanager
def in_front_of(controller, folder):
    nginx = Nginx(folder, controller)
    nginx.spawn()
    try:
        wait_until(nginx.answers, 30, "nginx")
        yield nginx
    finally:
        nginx.kill()


@pytest.fixture(scope="module")
def mood(module_controller, module_ovs, tmp_path_factory):
    tokens = tmp_path_factory.mktemp("tokens") / "tokens.json"
    token = add_token(tokens, "ops", "--role", "admin")
    apps = ["ryu_mood_app", "ryu.app.ofctl_rest"]
    mood = module_controller({"epoch": 0.2, "tokens_file": tokens}, apps=apps, token=token)
    module_ovs.add_bridge(controllers=[mood.target])
    mood.wait_switches()
    return mood


@pytest.fixture(scope="module")
def nginx(mood, tmp_path_factory):
    with in_front_of(mood, tmp_path_factory.mktemp("nginx")) as nginx:
        yield nginx


@pytest.mark.parametrize("name", ["x/../bob", "10.0.0.0/24", "x%2F..%2Fbob", "bob?x", "bob#x", "/bob", "é b"])
def test_an_id_reaches_its_own_demand_and_no_other(mood, nginx, name):
    how = {"url": nginx.url, "env": {"MOOD_TOKEN": mood.token, "MOOD_CA_FILE": str(nginx.ca_file)}}
    mood.post("/demands", [demand(1, id="bob"), demand(2, id=name)])
    reply = nginx.request("GET", f"/bandwidth/mood/v1/demands/{quote(name, safe='')}", mood.token)
    assert json.loads(reply.body)["id"] == name
    assert moodctl_json("demand", "show", name, **how)["id"] == name
    moodctl("demand", "remove", name, **how)
    assert set(mood.demands()) == {"bob"}


def test_a_body_over_nginxs_default_limit_passes(mood, nginx, tmp_path):
    reset(mood)
    env = {"MOOD_TOKEN": mood.token, "MOOD_CA_FILE": str(nginx.ca_file)}
    path = tmp_path / "demands.json"
    path.write_text(json.dumps([demand(n, id=f"{n:x>120}", user="u" * 120) for n in range(4000)]))
    moodctl("demand", "import", path, url=nginx.url, env=env)
    assert mood.get("/status")["demands"] >= 4000
    reset(mood)


@pytest.mark.parametrize(
    "path",
    [
        "/bandwidth/stats/switches",
        "/bandwidth/mood/../stats/switches",
        "/bandwidth/mood/..%2F..%2Fstats/switches",
        "/stats/switches/../../bandwidth/mood/",
    ],
)
def test_other_apps_are_out_of_reach(mood, nginx, path):
    assert mood.request("GET", "/stats/switches", prefix="").status == 200
    assert nginx.request("GET", path, mood.token).status == 404


def test_a_caller_is_not_taken_for_loopback(mood, nginx, controller, tmp_path):
    assert nginx.request("GET", "/bandwidth/mood/v1/status").status == 401
    with in_front_of(controller(), tmp_path) as without_tokens:
        reply = without_tokens.request("GET", "/bandwidth/mood/v1/status")
    assert (reply.status, b"set tokens_file" in reply.body) == (403, True)


def test_the_dashboard_follows_the_epochs(mood, nginx):
    reset(mood, PAPER[:2])
    with chromium() as browser:
        page = browser.new_page(ignore_https_errors=True)
        page.add_init_script(f"sessionStorage.setItem('mood.token', {json.dumps(mood.token)})")
        urls = []
        page.on("request", lambda request: urls.append(request.url))
        page.goto(f"{nginx.url}/mood")
        expect(page.locator("body")).to_contain_text("alice", timeout=30_000)
        mood.post("/demands", PAPER[2])
        expect(page.locator("body")).to_contain_text("carol", timeout=30_000)
    assert f"{nginx.url}/mood/v1/events" in urls
    assert all(url.startswith(f"{nginx.url}/mood") for url in urls)
