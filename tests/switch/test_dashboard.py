"""The dashboard in headless Chromium, against the real controller and real switches."""

import re
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium
from tests.support.lab import wait_until
from tests.support.lending_scene import BUSY, QUIET, UPLOADS, lending_scene
from tests.support.moodctl import EPOCH_S, PAPER, add_token, moodctl, reset

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def mood(module_ovs, module_controller):
    started = module_controller({"epoch": 2 * EPOCH_S})
    module_ovs.add_bridge(controllers=[started.target])
    started.wait_switches()
    return started


@pytest.fixture
def visit(browser):
    """Opens a controller's page. A script error, a breach of the policy or a request elsewhere fails."""
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    faults, requests = [], []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda note: "Content Security" in note.text and faults.append(note.text))
    page.on("request", lambda request: requests.append(request.url))

    def open_page(controller):
        page.goto(f"{controller.url}/mood/")
        return page

    yield open_page
    origin = page.url.partition("/mood/")[0]
    page.close()
    assert not faults
    assert all(url.startswith(f"{origin}/mood/") and "mood_" not in url for url in requests)


def cells(page, section, first):
    """The cells of the row whose first cell is `first`."""
    return page.locator(f"{section} tbody tr").filter(has=page.get_by_text(first, exact=True)).locator("td")


def fill(page, **fields):
    for name, value in fields.items():
        page.fill(f"#demand-form [name={name}]", value)


def test_it_shows_the_papers_example_and_follows_changes(mood, visit):
    reset(mood, PAPER)
    page = visit(mood)
    expect(cells(page, "#port", "bob")).to_have_text(["bob", "", "13", "5 to 10", "7.5", "0", "0.50"])
    expect(cells(page, "#rules", "maxmin")).to_contain_text(["maxmin", "3", "5", "2", "0.667"])
    expect(page.locator("#history .legend")).to_contain_text("bob 0.50")
    expect(page.locator("#history path")).to_have_count(3)
    link = page.locator("#topology [data-port='1:4'] line:not(.halo)")
    expect(link).to_have_attribute("stroke", "rgb(240 164 30)")

    page.select_option("#measure", "dfs")
    expect(page.locator("#history .legend")).to_contain_text("bob 0.58")
    mood.put("/ports/1/4", {"capacity": "20Mbps"})
    expect(page.locator("#port")).to_contain_text("All claims fit")
    expect(link).to_have_attribute("stroke", "rgb(20 160 140)")
    expect(cells(page, "#rules", "maxmin")).to_contain_text(["maxmin", "3", "13", "2"])

    page.click("#topology [data-port='1:2'] .host")
    expect(page.locator("#port")).to_contain_text("No demand crosses this port")
    expect(page.locator("#port-choice")).to_have_value("1:2")


def test_an_uplink_shows_with_its_state_and_no_advice_to_add_demands(mood, visit):
    reset(mood, [])
    mood.put("/uplinks/<b>wan", {"ports": ["1:9"], "down": "8Mbps", "up": "4Mbps", "lan": ["10.0.0.0/24"]})
    try:
        page = visit(mood)
        expect(cells(page, "#uplinks", "<b>wan:down")).to_contain_text(["unroutable", "8 Mbit/s"])
        expect(page.locator("#uplinks")).to_contain_text("No switch has the port 1:9.")
        expect(page.locator("#no-demand")).to_be_hidden()
    finally:
        mood.delete("/uplinks/<b>wan")
    expect(page.locator("#no-demand")).to_be_visible()


def test_the_form_quotes_adds_and_withdraws(mood, visit):
    reset(mood, PAPER[:2])
    page = visit(mood)
    fill(page, rate="2MB", user="carol", id="voice", src="10.0.0.3", l4_dst="5060", path="1:4")
    page.select_option("[name=protocol]", "udp")
    page.click("[value=add]")
    expect(page.locator("#outcome")).to_contain_text("reads as bytes")
    expect(page.locator("[name=rate]")).to_have_attribute("aria-invalid", "true")

    fill(page, rate="2M")
    page.press("[name=rate]", "Enter")
    expect(page.locator("#outcome")).to_contain_text("It would get 1 Mbit/s, limited at port 1:4")
    expect(cells(page, "#outcome", "bob")).to_have_text(["bob", "8.5 Mbit/s", "7.5 Mbit/s", "1 Mbit/s"])
    assert "voice" not in mood.demands()

    page.click("[value=add]")
    expect(cells(page, "#demands", "voice")).to_contain_text(["carol", "2 Mbit/s", "1 Mbit/s", "enforced"])
    assert mood.demands()["voice"]["match"]["udp_dst"] == 5060
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_label("Withdraw voice").click()
    expect(cells(page, "#demands", "voice")).to_have_count(0)
    assert "voice" not in mood.demands()


def test_names_stay_text(mood, visit):
    names = ["<img src=x onerror=alert(1)>", '"><b id=injected>/../?#%', "__proto__", "W" * 200, "שלום 1"]
    demands = [
        {"id": name, "rate": "4M", "match": {"tcp_dst": 1 + index}, "path": ["1:4"]}
        for index, name in enumerate(names)
    ]
    reset(mood, demands)
    page = visit(mood)
    for name in names:
        for section in ("#port", "#history", "#demands"):
            expect(page.locator(f"{section} .name").get_by_text(name, exact=True).first).to_be_visible()
    expect(page.locator("#history .legend > span").filter(has_text=re.compile(r"0\.50$"))).to_have_count(5)
    assert page.locator("main img, #injected").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_label(f"Withdraw {names[1]}").click()
    expect(page.locator("#demands tbody tr")).to_have_count(4)
    assert set(mood.demands()) == set(names) - {names[1]}


def test_from_empty_to_gone_and_back(ovs, controller, visit):
    mood = controller({"epoch": EPOCH_S, "capacities": "1:4=10Mbps"})
    page = visit(mood)
    expect(page.get_by_text("No switch is connected")).to_be_visible()
    for dpid in (1, 2):
        ovs.add_bridge(f"s{dpid}", dpid, controllers=[mood.target])
    ovs.link("s1", 3, "s2", 1)
    expect(page.get_by_text("No demands yet")).to_be_visible()
    expect(page.locator("#topology .switch")).to_have_count(2)
    expect(page.locator("#topology .host")).to_have_count(6)  # the other two ports are the link
    mood.post("/demands", PAPER)
    expect(cells(page, "#demands", "video")).to_contain_text(["7.5 Mbit/s"])
    expect(page.get_by_text("No demands yet")).to_be_hidden()

    mood.kill()
    expect(page.locator("#connection")).to_have_text("Controller gone")
    expect(page.locator("#banner")).to_contain_text("What you see is from")
    mood.start()
    expect(page.locator("#connection")).to_have_text("Live")

    page.clock.install()  # so that the page's time-outs need not be waited for
    page.reload()
    expect(page.locator("#connection")).to_have_text("Live")
    mood.pause()  # its connections stay open

    def noticed():
        page.clock.fast_forward(5000)
        return page.inner_text("#connection") == "Controller gone"

    wait_until(noticed)


def test_tokens(ovs, controller, visit, tmp_path):
    tokens = tmp_path / "tokens.json"
    bob = add_token(tokens, "bob", "--address", "10.0.0.2")
    viewer = add_token(tokens, "viewer", "--role", "read-only")
    mood = controller(
        {"epoch": EPOCH_S, "tokens_file": tokens}, token=add_token(tokens, "a", "--role", "admin")
    )
    ovs.add_bridge(controllers=[mood.target])
    reset(mood, PAPER)
    page = visit(mood)

    def sign_in(token):
        page.fill("[name=token]", token)
        page.press("[name=token]", "Enter")

    sign_in("wrong")
    expect(page.locator("#sign-in-error")).to_contain_text("unknown")
    expect(page.locator("main")).to_be_hidden()
    sign_in(f" {bob} ")
    expect(page.locator("#identity")).to_have_text("bob")
    expect(page.locator("[data-withdraw]")).to_have_attribute("data-withdraw", "video")
    with page.expect_response(re.compile("/events")) as stream:
        page.reload()
    assert stream.value.ok

    page.click("#sign-out")
    sign_in(viewer)
    expect(page.locator("#demands tbody tr")).to_have_count(3)
    expect(page.locator("[data-withdraw], [value=add]:visible")).to_have_count(0)
    moodctl("token", "remove", "viewer", "--file", tokens, url=mood.url)
    expect(page.locator("#sign-in")).to_be_visible()
    expect(page.locator("main")).to_be_hidden()


def test_ten_thousand_demands_make_a_small_page(ovs, controller, visit):
    mood = controller({"capacities": "1:4=10Gbps"})
    ovs.add_bridge(controllers=[mood.target])
    demands = [
        {"id": f"d{n:05}", "user": f"u{n}", "rate": f"{1000 + n}k", "match": {"tcp_dst": n}, "path": ["1:4"]}
        for n in range(1, 10_001)
    ]
    mood.post("/demands", demands)
    page = visit(mood)
    expect(page.locator("#port")).to_contain_text("9,988 other users not shown")
    expect(cells(page, "#rules", "maxmin")).to_contain_text(["maxmin", "1", "1", "1", "1"])
    assert page.evaluate("document.querySelectorAll('*').length") < 1500

    page.click("#next")
    expect(page.locator("#demands tbody td").first).to_have_text("d00011")
    page.fill("#demand-filter", "d09876")
    page.fill("#player-filter", "u1234")
    expect(page.locator("#demands tbody .name")).to_have_text(["d09876", "u9876"])
    expect(page.locator("#port tbody .name")).to_have_text(["u1234"])
    page.fill("#player-filter", "nobody")
    expect(page.locator("#port tbody tr")).to_have_count(0)
    page.fill("#player-filter", "")
    expect(page.locator("#port tbody tr")).to_have_count(12)


def crowd(count=200, users=16):
    """Demands on port 1:4, of which every fiftieth has no route."""
    return [
        {
            "id": f"nightly-backup-of-the-archive-{n:03}",
            "user": f"physics-department-{n % users}",
            "rate": f"{1000 + 37 * n}k",
            "match": {"tcp_dst": 5000 + n},
            "path": ["1:4" if n % 50 else "9:1"],
        }
        for n in range(count)
    ]


def test_two_hundred_demands_are_all_drawn_can_be_filtered_and_fit_a_phone(mood, visit):
    reset(mood)
    mood.post("/demands", crowd())
    page = visit(mood)
    expect(page.locator("#rules .legend")).to_contain_text("10 other users")
    expect(page.locator("#rules .stack")).to_have_count(7)
    widths = "bars => bars.map(bar => [...bar.children].map(part => parseFloat(part.getAttribute('width'))))"
    comparison = mood.get("/ports/1/4/rules")["rules"]
    for parts, division in zip(page.eval_on_selector_all("#rules .stack", widths), comparison.values()):
        assert len(parts) == 7 and sum(parts) == pytest.approx(100)
        for part in parts[:6]:
            assert pytest.approx(part * 1e5, abs=20) in division["share_bps"]

    ids = page.locator("#demands .id .name")
    page.select_option("#state-filter", "unroutable")
    expect(ids).to_have_text([re.compile(f"-{n:03}$") for n in (0, 50, 100, 150)])
    expect(page.locator("#demands .note").first).to_contain_text("Switch 9")
    page.fill("#demand-filter", "MENT-2")
    expect(ids).to_have_text([re.compile("-050$")])
    page.select_option("#state-filter", "failed")
    expect(page.locator("#demand-list")).to_have_text("No demand matches.")
    page.select_option("#state-filter", "")
    expect(ids).to_have_count(10)

    page.set_viewport_size({"width": 360, "height": 740})
    wanted = ["#port [data-title=Share]", "#port [data-title=PS]", "#demands .pill", "#rules .stack"]
    for selector in [*wanted, "#demands [data-title=Allocated]", "[data-withdraw]"]:
        box = page.locator(selector).first.bounding_box()
        assert box["width"] > 20 and 0 <= box["x"] <= 360 - box["width"], selector
    whole, number = ids.first.bounding_box(), ids.first.locator("span").last.bounding_box()
    assert number["x"] + number["width"] <= whole["x"] + whole["width"] + 1 < 360  # it is cut in the middle
    overflows = (
        "[...document.querySelectorAll('html, .scroll')].map(box => box.scrollWidth - box.clientWidth)"
    )
    for width in (360, 781, 1181):
        page.set_viewport_size({"width": width, "height": 740})
        assert not any(page.evaluate(overflows)), width


def test_add_replaces_nothing_unasked(mood, visit):
    reset(mood, PAPER)
    page = visit(mood)
    fill(page, rate="4M", user="dave", id="video", src="10.0.0.9", path="1:4")
    page.click("[value=add]")
    expect(page.locator("#outcome")).to_contain_text("bob already has a demand called video, for 13 Mbit/s")
    mood.post("/demands", {**PAPER[1], "rate": "12M"})
    page.click("#replace")  # the offer was for the demand as it stood
    expect(page.locator("#outcome .error")).to_be_visible()
    assert mood.demands()["video"]["user"] == "bob"

    page.click("[value=add]")
    page.click("#replace")
    expect(page.locator("#outcome")).to_contain_text("Replaced video.")
    expect(page.locator("#outcome .warning").first).to_contain_text("bob")
    assert mood.demands()["video"]["user"] == "dave"

    fill(page, id="wide", src="10.1.0.9/16")
    page.click("[value=add]")
    expect(page.locator("#outcome .warning").first).to_contain_text("10.1.0.0/16")


def test_names_that_differ_invisibly_look_different(mood, visit):
    names = ["al ice", "al\u00a0ice", "al  ice", "alice", "al\u200dice", "alice\u00ad", "alice\U000e0041"]
    reset(
        mood,
        [
            {"id": name, "rate": "1M", "match": {"tcp_dst": 1 + n}, "path": ["1:4"]}
            for n, name in enumerate(names)
        ],
    )
    page = visit(mood)
    spelled = {"al<U+00A0>ice", "al <U+0020>ice", "al<U+200D>ice", "alice<U+00AD>", "alice<U+E0041>"}
    for section in ("#port", "#demands .id", "#demands .user"):
        expect(page.locator(f"{section} .name")).to_have_count(len(names))
        assert set(page.locator(f"{section} .disguised").all_inner_texts()) == spelled


def test_hosts_go_by_an_address_that_a_demand_could_name(mood, visit, module_ovs):
    reset(mood)
    for port, address in ((1, "169.254.0.1"), (1, "10.0.0.1"), (2, "169.254.0.2")):
        mac = f"02:00:00:00:00:0{port}"
        arp = f"arp,dl_src={mac},dl_dst=ff:ff:ff:ff:ff:ff,arp_op=1,arp_spa={address},arp_sha={mac}"
        module_ovs.inject("s1", port, arp)
    page = visit(mood)
    labels = page.locator("#topology .label")
    expect(labels.get_by_text("10.0.0.1", exact=True)).to_be_visible()
    expect(labels.get_by_text("02:00:00:00:00:02")).to_be_visible()
    assert page.eval_on_selector_all("#addresses option", "all => all.map(o => o.value)") == ["10.0.0.1"]


def test_time_with_no_route_is_kept_out_of_satisfaction(mood, visit):
    lost = {"id": "a", "user": "traveller", "rate": "4M", "match": {"tcp_dst": 1}, "path": ["9:1"]}
    reset(mood)
    mood.post("/demands", lost)
    mood.wait_epochs(3)
    mood.post("/demands", [PAPER[1], {**lost, "path": ["1:4"]}, {**lost, "id": "b", "match": {"tcp_dst": 2}}])
    page = visit(mood)
    legend = page.locator("#history .legend")
    expect(legend).to_contain_text("traveller 0.50")
    expect(page.locator("#history .routeless.user-1")).to_have_count(1)
    curve = page.get_attribute("#history path.user-1:not(.routeless)", "d")
    assert len(set(re.findall(r" ([\d.]+)", curve))) == 1  # it never stood at the PS of 1 that was logged
    page.select_option("#measure", "dfs")
    expect(legend).to_contain_text("traveller 0.50")  # 2 of the 4 with a route, not of the 8 asked for


def test_busy_hosts_come_before_two_hundred_quiet_ones(visit, tmp_path):
    with lending_scene(tmp_path) as scene:
        scene.post(UPLOADS)
        scene.hosts_send("up", BUSY | QUIET)
        page = visit(scene)
        expect(page.locator("#port [data-title=PS]")).to_have_text(["0.33"] * 3 + ["quiet"] * 9)
        expect(page.locator("#port")).to_contain_text("The port is 21.3 Mbit/s short")
        expect(page.locator("#port")).to_contain_text(
            "200 users quiet, using 1 Mbit/s; 1.3 Mbit/s is set aside"
        )
        expect(page.locator("#history .legend")).to_contain_text("10.7.0.1 quiet")
        expect(cells(page, "#rules", "maxmin")).to_contain_text(["maxmin", "2.9", "2.9", "2.9", "1.000"])
        expect(page.locator("#demands .note")).to_contain_text("200 hosts quiet, lending 8.85 Mbit/s")
        scene.hosts_send("up", dict.fromkeys(BUSY | QUIET, 0))
        expect(page.locator("#rules")).to_contain_text("Everyone is quiet")
        expect(page.locator("#port")).to_contain_text("All claims fit")


def test_an_admin_sets_guarantees_and_weights(mood, visit):
    reset(mood, PAPER)
    page = visit(mood)
    shares = page.locator("#port [data-title=Share]")

    def set_policy(**fields):
        for name, value in fields.items():
            page.fill(f"#policy-form [name={name}]", value)
        page.click("#policy-form button")

    set_policy(user="carol", guarantee="2MB")
    expect(page.locator("#policy-form [name=guarantee]")).to_have_attribute("aria-invalid", "true")
    set_policy(guarantee="2M")
    expect(shares).to_have_text(["1.5", "6.5", "2"])
    expect(page.locator("#port")).to_contain_text("Guarantees take 2 Mbit/s first")
    expect(cells(page, "#rules", "maxmin")).to_contain_text(["maxmin", "3", "5", "2"])
    expect(cells(page, "#rules", "cel")).to_contain_text(["cel", "0", "8", "2"])
    set_policy(user="bob", guarantee="12.3456M")
    expect(page.locator("#port .warning").last).to_contain_text("Guarantees of 14.3 Mbit/s do not fit")
    page.get_by_label("Edit the policy of bob").click()
    expect(page.locator("#policy-form [name=guarantee]")).to_have_value("12.3456Mbps")

    page.on("dialog", lambda dialog: dialog.accept())
    for user in ("carol", "bob"):
        page.get_by_label(f"Remove the policy of {user}").click()
        expect(cells(page, "#policies", user)).to_have_count(0)
    set_policy(user="alice", weight="2")
    expect(shares).to_have_text(["2.31", "6.92", "0.769"])
    expect(page.locator("#port tbody tr").first).to_contain_text("weight 2")
    expect(page.locator("#rules").get_by_text("ignores weights")).to_have_count(3)


def test_the_form_books_a_range_of_ports_for_each_host(mood, visit):
    reset(mood, PAPER)
    page = visit(mood)
    start = datetime.now().replace(second=0, microsecond=0) + timedelta(days=2)
    fill(page, rate="1M", id="lan", src="10.1.0.0/24", l4_dst="5000-5100", path="s1-eth4")
    fill(page, starts_at=start.isoformat(timespec="minutes"))
    page.select_option("[name=protocol]", "tcp")
    page.select_option("[name=each]", "source")
    page.select_option("[name=lends]", "false")
    with page.expect_response(re.compile(r"/quote\?at=")) as quoted:
        page.click("[value=quote]")
    assert quoted.value.ok
    expect(page.locator("#outcome")).to_contain_text("Its share cannot be known yet")
    page.click("[value=add]")
    expect(cells(page, "#demands", "lan")).to_contain_text(["1 Mbit/sper host", "pending"])
    expect(page.locator("#demands .note").first).to_contain_text(re.compile("for each source.*Starts"))
    stored = mood.demands()["lan"]
    assert (stored["each"], stored["lends"], stored["match"]["tcp_dst"]) == ("source", False, "5000-5100")
    assert datetime.fromisoformat(stored["starts_at"].replace("Z", "+00:00")) == start.astimezone()

    page.click("[data-open=video]")
    expect(page.locator("#demand-list")).to_contain_text("Charged at s1-eth4")
    expect(page.locator("#port-choice option:checked")).to_contain_text("1:4 (s1-eth4)")
    expect(page.locator("#port")).to_contain_text("Sent in all")


def test_problems_and_warnings_are_shown_and_a_proxys_error_is_no_refusal(mood, visit):
    reset(mood, PAPER)
    page = visit(mood)

    def amend(pattern, change):
        """Real faults are slow to bring about, and other tests show that they reach these fields."""
        page.route(re.compile(pattern), lambda route: route.fulfill(json=change(route.fetch().json())))

    amend("/status$", lambda status: {**status, "problems": ["a <b>gap</b>"], "warnings": ["one", "two"]})
    amend("/ports/1/4$", lambda port: {**port, "warnings": ["a bypass"], "sent_bps": 12_000_000})
    amend(
        r"ports\?players=false$",
        lambda all_: {"ports": [{**p, "warnings": ["a bypass"]} for p in all_["ports"]]},
    )
    amend(r"/demands\?", lambda found: {**found, "demands": [{**found["demands"][0], "warnings": ["odd"]}]})
    expect(page.locator("#connection")).to_have_text("Degraded")
    expect(page.locator("#banner li")).to_have_text(["a <b>gap</b>"])
    page.click("#advice summary")
    expect(page.locator("#advice li:visible")).to_have_text(["one", "two"])
    expect(page.locator("#port .warning")).to_have_text("a bypass")
    expect(page.locator("#topology [data-port='1:4'] .alert")).to_be_visible()
    expect(page.locator("#port-choice option:checked")).to_contain_text("warning")
    expect(page.locator("#port .facts")).to_contain_text("12 Mbit/s")
    expect(page.locator("#demands .warning")).to_have_text("odd")

    page.route(re.compile("/whoami$"), lambda route: route.fulfill(status=502, body="<h1>Bad Gateway</h1>"))
    expect(page.locator("#connection")).to_have_text("Controller gone")
    page.unroute_all(behavior="ignoreErrors")
