import dataclasses
import re
from pathlib import Path

import pytest

from ryu_mood_app.fairness.rules import forget_rule
from ryu_mood_app.hosting import config
from ryu_mood_app.model.settings import Settings, StartupError
from ryu_mood_app.model.values import Port

CLEAN = "[mood]\nepoch = 0.5\nheadroom = 0.1\nreclaim_idle = true\ncapacities = 1:4=1.5Mbps, 2:1=1Gbps\n"


def read(tmp_path, content):
    path = tmp_path / "mood.conf"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return config.settings_from(config.read_options([str(path)]))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        ("# caf\xe9\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\n    "),
        CLEAN.replace("\n", "  # a remark\n"),
        CLEAN.upper().replace("MBPS", "Mbit/s").replace("GBPS", "G").replace("RECLAIM_", "reclaim-"),
        CLEAN.replace(", ", ",\n    "),
        CLEAN.replace(", ", "\n    "),
        CLEAN.replace(", ", "\ncapacities = "),
        CLEAN.replace(", ", "; ").replace("1.5Mbps", "1,5 Mbit/s").replace("0.5", "0,5"),
        CLEAN.replace("0.5", "500 ms").replace("0.1", "10%").replace("true", '"yes"'),
        CLEAN.replace("2:1", "0000000000000002:1").replace(" = ", "\xa0=\xa0"),
    ],
)
def test_a_file_as_people_save_it(tmp_path, content):
    settings = read(tmp_path, content)
    assert (settings.epoch, settings.headroom, settings.reclaim_idle) == (0.5, 0.1, True)
    assert settings.capacities == {Port(1, 4): 1_500_000, Port(2, 1): 10**9}


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("epoch = nan", "epoch"),
        ("epoch = 1,000", "epoch"),
        ("epoch = 1\nepoch = 2", "twice"),
        ("headroom = 10", "from 0 to 0.99"),
        ("rule = fair", "mood, "),
        ("capacities = 1:4", "1:4=10Mbps"),
        ("capacities = 1:4=10", "capacities"),
        ("capacities = 1:4=1M, 1:4=2M", "two capacities"),
        ("meter_ids = 9-1", "meter_ids"),
        ("rule_modules = no_such_module", "rule_modules: cannot load rules from no_such_module"),
        ("table = 2", "forwarding = external"),
        ("[DEFAULT]\ntokens_file = x", "belongs under [mood]"),
        ("[mod]\nepoch = 2", "misspelling of [mood]"),
        ("what is this", "what is this"),
    ],
)
def test_a_mistake_is_named(tmp_path, lines, words):
    with pytest.raises(StartupError, match=re.escape(words)):
        read(tmp_path, f"[mood]\n{lines}\n")


def test_every_setting_can_be_set_and_is_documented():
    names = {field.name for field in dataclasses.fields(Settings)} - {"named_capacities"}
    manual = (Path(__file__).parents[3] / "docs/configuration.md").read_text()
    assert set(config._READERS) == names == set(re.findall(r"^\| `([a-z_]+)` \|", manual, re.M))


@pytest.mark.parametrize(
    "lines",
    [
        "capacities = s1-eth4=10Mbps, 1:4=1,5 Mbit/s, eth0.100 = 1 G\nepoch = 2",
        "capacities = s1-eth4=10Mbps; 1:4=1.5M; eth0.100=1G\nepoch = 2",
        "capacities =\n    s1-eth4=10Mbps  # uplink\n    1:4=1.5M\n    eth0.100=1G\n    epoch = 2",
        "  capacities = 1:4=1.5M\n    s1-eth4 = 10Mbps\n  capacities = eth0.100=1G\n  epoch = 2",
    ],
)
def test_capacities_by_port_name(tmp_path, lines):
    settings = read(tmp_path, f"[mood]\n{lines}\n")
    assert settings.named_capacities == {"s1-eth4": 10**7, "eth0.100": 10**9}
    assert (settings.capacities, settings.epoch) == ({Port(1, 4): 1_500_000}, 2)


def test_a_capacity_that_reads_as_a_remark_is_pointed_out(tmp_path, caplog):
    assert read(tmp_path, "[mood]\ncapacities = 1:4=1M ; s1-eth4=2M\n").named_capacities == {}
    assert "separate capacities with commas" in caplog.text


@pytest.mark.parametrize(("encoding", "guessed"), [("utf-8", False), ("utf-16", False), ("cp1252", True)])
def test_letters_from_a_guessed_code_page_are_pointed_out(tmp_path, caplog, encoding, guessed):
    settings = read(tmp_path, "[mood]\nstate_dir = /srv/caf\xe9\n".encode(encoding))
    assert settings.state_dir == Path("/srv/caf\xe9")
    assert ("save the file as UTF-8" in caplog.text) == guessed


@pytest.mark.parametrize("section", ["DEFAULT", "ryu_mood_app"])
def test_an_option_in_another_section_is_ignored_with_a_warning(tmp_path, caplog, section):
    settings = read(tmp_path, f"[{section}]\nrule = maxmin\nepoch = 0.1\nwsapi_port = 8081\n")
    assert (settings.rule, settings.epoch) == ("mood", 1)
    assert [message.split(": ")[1] for message in caplog.messages] == [
        f"{name} is ignored under [{section}]; it belongs under [mood]" for name in ("rule", "epoch")
    ]


def test_a_rule_may_come_from_a_module_named_after_it(tmp_path, request):
    request.addfinalizer(lambda: forget_rule("halves"))
    module = tmp_path / "my rules.py"
    module.write_text(
        "from ryu_mood_app.fairness import register_rule\n"
        "register_rule('halves', lambda claims, estate: claims * estate / claims.sum())\n"
    )
    settings = read(tmp_path, f"[mood]\nrule = halves\nrule_modules = json,\n  {module}\n")
    assert (settings.rule, settings.rule_modules) == ("halves", ("json", str(module)))
