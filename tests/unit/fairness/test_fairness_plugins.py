"""A researcher's own rule: how it is loaded, and what happens when it is wrong."""

import sys

import numpy as np
import pytest
from pytest import approx

from ryu_mood_app import fairness
from ryu_mood_app.fairness import RuleError, load_rules, plugins, rules

FUNCTION = """
from ryu_mood_app import fairness

def square_root(claims, estate):
    return fairness.weighted_proportional(claims, estate, claims**0.5)
"""
MODULE = FUNCTION + 'fairness.register_rule("sqrt", square_root)\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An importable working directory. Whatever a test loads from it is forgotten afterwards."""
    known = set(fairness.RULES)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(plugins, "_loaded_entry_points", set())
    yield tmp_path
    for name in set(fairness.RULES) - known:
        rules.forget_rule(name)
    sys.modules.pop("my_rules", None)


def install(folder, entry_point):
    info = folder / "my_rules-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-rules\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[ryu_mood_app.rules]\n{entry_point}\n")


@pytest.mark.parametrize("names", [["my_rules", "my_rules.py"], ["./my_rules.py", "my_rules"], "my_rules.py"])
def test_a_module_loads_once_by_name_or_by_path(folder, names):
    (folder / "my_rules.py").write_text(MODULE)
    load_rules(names)
    load_rules(names)
    assert fairness.allocate([16, 36], 10, "sqrt") == approx([4, 6])
    assert fairness.allocate([16, 37], 11, "sqrt", guarantees=[0, 1]) == approx([4, 7])
    assert fairness.ignores_weights("sqrt")


@pytest.mark.parametrize(("name", "encoding"), [("random.py", "utf-8"), ("my rules v1.2.py", "utf-8-sig")])
def test_a_file_may_have_any_name_and_come_from_windows(folder, name, encoding):
    standard = sys.modules["random"]
    (folder / name).write_bytes(f"# é{MODULE}".replace("\n", "\r\n").encode(encoding))
    load_rules([name])
    assert "sqrt" in fairness.RULES and sys.modules["random"] is standard


@pytest.mark.parametrize(
    ("source", "target"),
    [(FUNCTION, "my_rules:square_root"), (MODULE, "my_rules"), (MODULE, "my_rules:square_root")],
    ids=["function", "module", "both"],
)
@pytest.mark.parametrize("imported_before", [False, True])
def test_an_entry_point_names_a_function_or_a_module(folder, source, target, imported_before):
    (folder / "my_rules.py").write_text(source)
    install(folder, f"sqrt = {target}")
    if imported_before:
        __import__("my_rules")
    load_rules()
    load_rules(["my_rules"])
    assert fairness.allocate([16, 36], 10, "sqrt") == approx([4, 6])


@pytest.mark.parametrize(
    ("entry_point", "message"),
    [("sqrt = my_rules:cube_root", "AttributeError"), ("mood = my_rules:square_root", "already a rule")],
)
def test_a_broken_entry_point_is_named(folder, entry_point, message):
    (folder / "my_rules.py").write_text(FUNCTION)
    install(folder, entry_point)
    with pytest.raises(ValueError, match=f"the entry point `{entry_point}`: .*{message}"):
        load_rules()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.py", "absent.py: there is no such file"),
        ("absent", "absent: there is no such module"),
        ("absent.rules", "No module named 'absent'"),
        ("rules/own", "the path of a file that ends in .py"),
        ("", "name an installed module"),
    ],
)
def test_what_is_not_there_is_named(name, message):
    with pytest.raises(ValueError, match=message):
        load_rules([name])


@pytest.mark.parametrize("name", ["my_rules", "my_rules.py"])
@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("1 / 0", r"ZeroDivisionError: division by zero \(my_rules.py, line 7\)"),
        ("def (", r"SyntaxError: .*\(my_rules.py, line 7\)$"),
        ("raise SystemExit(2)", "SystemExit"),
    ],
)
def test_a_module_that_fails_gives_its_line_and_loads_once_mended(folder, name, mistake, message):
    (folder / "my_rules.py").write_text(MODULE + mistake)
    with pytest.raises(ValueError, match=message):
        load_rules([name])
    assert "sqrt" not in fairness.RULES
    (folder / "my_rules.py").write_text(MODULE)
    load_rules([name])
    assert "sqrt" in fairness.RULES


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda claims, estate: 1 / 0, "raised ZeroDivisionError: division by zero"),
        (lambda claims, estate: sys.exit(3), "raised SystemExit"),
        (lambda claims, estate: None, "flat sequence of numbers, not None"),
        (lambda claims, estate: [[2, 8]], "flat sequence of numbers"),
        (lambda claims, estate: [10], "1 values for 2 claims"),
        (lambda claims, estate: [np.nan, 10], r"\[0\] is nan"),
        (lambda claims, estate: [-1, 11], r"\[0\] is -1"),
        (lambda claims, estate: [5, 5], "gave 5 to a claim of 4"),
        (lambda claims, estate: claims, "handed out 24 of 10"),
        (lambda claims, estate: [1, 1], "handed out 2 of 10"),
    ],
)
def test_a_rule_that_fails_raises_one_error_with_its_name_and_the_cause(function, cause):
    fairness.register_rule("own", function)
    with pytest.raises(RuleError, match=f"^rule own.*{cause}"):
        fairness.allocate([4, 20], 10, "own")
    with pytest.raises(RuleError, match=f"^rule own.*{cause}"):
        fairness.allocate_network([4, 20], [[0], [0]], [10], rule="own")
    assert issubclass(RuleError, ValueError)
