"""`moodctl doctor` passes on the cause and the mend in the controller's words."""

import pytest

from ryu_mood_app.cli.commands.cmd_doctor import _reported


@pytest.mark.parametrize(
    ("cause", "joint", "mend"),
    [
        ("etcd is full, which stops writes", "; ", "run `etcdctl compact`, or raise --quota-backend-bytes"),
        ("port 1:4 sends 9 Mbit/s: some traffic bypasses the meters", ". ", "Look for other entries"),
        ("switch 1 forwards nothing", ": ", "run a forwarding app beside this one; or set forwarding"),
    ],
)
def test_a_sentence_is_split_where_its_mend_begins(cause, joint, mend):
    finding = _reported("controller", "fail", cause + joint + mend)
    assert (finding.detail, finding.mend) == (cause, mend)


def test_a_sentence_with_no_mend_stays_whole():
    sentence = "rule mine raised KeyError: settings; the last shares stay in force"
    assert _reported("controller", "fail", sentence).detail == sentence
