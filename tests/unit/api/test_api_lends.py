"""A demand's `lends` over REST: true, false and not given stay apart wherever a demand is kept."""

import json

import pytest

from ryu_mood_app.api.replies import SLICE
from tests.support.api import Api, database_version, demand

VALUES = [True, False, None]


@pytest.fixture
def api(tmp_path):
    with Api(tmp_path) as api:
        yield api


@pytest.mark.parametrize("lends", VALUES)
def test_every_write_keeps_it_as_it_was_given(api, tmp_path, lends):
    api("POST", "/demands", demand(1, lends=lends, ttl=60))
    api("POST", "/demands/d1/renew", {"ttl": 90})
    api("POST", "/demands", [demand(2, lends=lends)])
    api("PUT", "/demands/d3", demand(3, lends=lends))
    api("POST", "/quote", demand(4, lends=lends))
    assert [each.lends for each in [*api.stored.values(), *api.readings.quoted]] == [lends] * 4

    audited = [json.loads(line)["value"] for line in (tmp_path / "audit.jsonl").read_text().splitlines()]
    written = "left out" if lends is None else lends
    assert [value.get("lends", "left out") for value in audited] == [written] * 4


def test_a_replacement_without_it_is_back_at_not_given(api):
    api("POST", "/demands", demand(lends=True))
    api("POST", "/demands", demand())
    assert api.stored["d1"].lends is None


@pytest.mark.parametrize("value", ["true", "", 1, 0, [], {}])
def test_another_type_is_refused(api, value):
    api("POST", "/demands", demand(lends=value)).refused(400, "give true or false", field="lends")
    api("POST", "/demands", [demand(1), demand(2, lends=value)]).refused(400, field="lends", index=1)
    assert not api.stored

    api("POST", "/demands", demand())
    export = api("GET", "/state").json
    export["demands"][0]["lends"] = value
    api("PUT", "/state?replace=true", export).refused(400, "give true or false", field="lends", index=0)


def test_a_change_of_it_alone_changes_the_etag(api):
    tags = [api("PUT", "/demands/d1", demand(lends=lends)).headers["ETag"] for lends in VALUES]
    assert len(set(tags)) == 3
    assert api("PUT", "/demands/d1", demand(), HTTP_IF_MATCH=tags[0]).status == 412
    assert api("PUT", "/demands/d1", demand(), HTTP_IF_MATCH=tags[2]).headers["ETag"] == tags[2]


def test_the_openapi_document_has_it(api):
    schemas = api("GET", "/openapi.json").json["components"]["schemas"]
    for name in ("DemandRequest", "SavedDemand"):
        assert schemas[name]["properties"]["lends"]["anyOf"] == [{"type": "boolean"}, {"type": "null"}]


@pytest.mark.parametrize("lends", [True, False])
@pytest.mark.parametrize(("other", "lower"), [({}, 1), ({"each": "source"}, 2)])
def test_formats_are_3_only_while_it_is_given(tmp_path, lends, other, lower):
    folder = tmp_path / "a"
    with Api(folder) as api:
        api("POST", "/demands", demand(1, lends=None, **other))
        older = api("GET", "/state").json
        assert (older["version"], database_version(folder)) == (lower, lower)
        api("POST", "/demands", demand(2, lends=lends))
        api("POST", "/demands", demand(1, **other))  # a later write that needs less lowers nothing
        export = api("GET", "/state").json
        assert (export["version"], database_version(folder)) == (3, 3)
        assert [saved.get("lends", "left out") for saved in export["demands"]] == ["left out", lends]

    with Api(tmp_path / "b") as elsewhere:
        assert elsewhere("PUT", "/state", export).status == 200
        assert (elsewhere.stored, database_version(tmp_path / "b")) == (api.stored, 3)

    assert database_version(folder) == 3
    with Api(folder) as api:
        assert api("GET", "/state").json == export
        api("DELETE", "/demands/d2")
        assert api("GET", "/state").json == older
    assert database_version(folder) == lower
    with Api(folder) as api:
        assert api("GET", "/state").json == older


def test_one_demand_at_the_end_of_a_large_export_raises_its_version(api):
    api("POST", "/demands", [demand(n, each="source") for n in range(SLICE)])
    api("POST", "/demands", demand(SLICE, lends=False))
    assert api("GET", "/state").json["version"] == 3
