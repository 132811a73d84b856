import pytest

from tests.support.etcd import Stores, cluster_options, running_etcd
from tests.support.relay import Relay


@pytest.fixture
def relay(request):
    """`relay(controller)` makes one that leads to that controller."""
    return lambda controller: Relay(request, controller)


@pytest.fixture(scope="module")
def etcd():
    with running_etcd(1) as etcd:
        yield etcd


@pytest.fixture
def etcd_stores(request, tmp_path, etcd, monkeypatch):
    """The nodes of a new cluster. They neither give up on etcd nor lose their leases on a busy machine."""
    for limit in ("node._SYNC_S", "node._CLOSE_S", "node._CONTEST_S", "replica._CLAIM_S"):
        monkeypatch.setattr(f"ryu_mood_app.store.etcd.{limit}", 30)
    return Stores(request, tmp_path, **cluster_options(etcd), etcd_lease=60)
