"""Real etcd members, and stores opened in the test's own process."""

import json
import re
import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from ryu_mood_app.lab.etcd_cluster import Etcd
from ryu_mood_app.lab.process import run
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import Change
from ryu_mood_app.model.values import ETH_IPV4, Demand, Match
from ryu_mood_app.store import open_store
from tests.support import lab

# The times that docs/cluster.md gives, at the default etcd_lease. A takeover's 3 s leave no room for a busy
# machine, so tests/e2e/test_cluster_failover.py checks those.
NO_QUORUM_SHOWN_S = 7
FULL_ETCD_SHOWN_S = 4


def require_etcd():
    lab.require("etcd", "etcdctl")
    version = re.search(r"(\d+)\.(\d+)", run(["etcd", "--version"], {"ETCD_UNSUPPORTED_ARCH": "arm64"}))
    if (int(version[1]), int(version[2])) < (3, 4):
        lab.missing("etcd 3.4 or later")


@contextmanager
def running_etcd(size=3, **how):
    require_etcd()
    if size == 1:  # alone, it need not wait a second to elect itself
        how["args"] = ["--heartbeat-interval=20", "--election-timeout=200", *how.get("args", ())]
    with Etcd(size, **how) as etcd:
        yield etcd


def cluster_options(etcd):
    """Options for the nodes of a new cluster that shares nothing with others on this etcd."""
    return {"store": etcd.url, "etcd_prefix": f"/test-{secrets.token_hex(4)}/"}


def etcd_revision(etcd):
    return json.loads(etcd.ctl("get", "nothing", "-w", "json"))["header"]["revision"]


class Stores:
    """Opens stores with the same options, each name in its own folder, and closes them after the test."""

    def __init__(self, request, folder, **options):
        self._request = request
        self._folder = folder
        self.options = options

    def __call__(self, name="a", **options):
        settings = Settings(self._folder / name, **{"node_name": name, **self.options, **options})
        store = open_store(settings, lambda work: work())
        self._request.addfinalizer(store.close)
        return store


def demand(number, rate_bps=1000, **fields):
    match = Match(eth_type=ETH_IPV4, ip_dst=number.to_bytes(4, "big"), ip_dst_len=32)
    return Demand(
        **{"id": f"d{number}", "user": f"u{number % 7}", "rate_bps": rate_bps, "match": match, **fields}
    )


def bulky(count, first=0):
    """Demands that hardly compress: about 150 bytes each in etcd."""
    return [demand(number, user=secrets.token_urlsafe(128)) for number in range(first, first + count)]


def write(store, **change):
    store.write(lambda state: Change(**change))


def count_up(state):
    return Change(settings={"count": str(int(state.settings.get("count", 0)) + 1)})


def at_once(calls):
    """Run each call on a thread of its own. Returns their futures, all finished."""
    with ThreadPoolExecutor(len(calls)) as pool:
        return [pool.submit(call) for call in calls]


def content(store):
    return {name: value for name, value in vars(store.state).items() if isinstance(value, dict)}


def keys(etcd, stores, folder):
    return etcd.ctl("get", "--prefix", "--keys-only", stores.options["etcd_prefix"] + folder).split()


@contextmanager
def frozen(store):
    """Its reader stands still, as in a process that is starved, while its lease goes on."""
    with store._guard:
        time.sleep(0.05)
        yield
