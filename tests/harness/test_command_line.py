"""The one scanner that splits any command's words into options and operands."""

import shlex

import pytest

from pytest_teststrata.command_line import all_options, leading_options, scan, values_of

ARITY = {"-f": 1, "--file": 1, "-db": 1, "--set": 2, "-j": "?", "-s": "*", "-m": "..."}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("-f a b", "-f:a :b"),
        ("-fa -f=b --file=c --file= d", "-f:a -f:b --file:c --file: :d"),
        ("-xvfa", "-x: -v: -f:a"),
        ("-db conda", "-db:conda"),
        ("-f -x", "-f:-x"),
        ("-j -x -j 4 -j -1", "-j: -x: -j:4 -j:-1"),
        ("--set a b c", "--set:a,b :c"),
        ("-s a b -x c", "-s:a,b -x: :c"),
        ("-umpytest -x", "-u: -m:pytest,-x"),
        ("a - -- -f b", ":a :- --:-f,b"),
        ("'-x y' '-fa b'", ":-x y -f:a b"),
        ("-f", "-f:"),
    ],
)
def test_each_spelling(line, expected):
    words = shlex.split(line)

    found = list(scan(words, ARITY))

    assert " ".join(f"{each.option}:{','.join(each.values)}" for each in found) == expected
    assert [word for each in found for word in words[each.start : each.end]] == words


def test_a_wrappers_options_end_at_its_command():
    options, rest = leading_options(["-f", "a", "-f", "b", "--", "-x", "-f", "c"], "-f")

    assert (options.every("-f"), options.last("-f"), rest) == (["a", "b"], "b", ["-x", "-f", "c"])


def test_options_may_follow_operands():
    options, operands = all_options(["a", "--file", "b", "c"], "-f --file")

    assert (options.last("-f --file"), options.has("-x"), operands) == ("b", False, ["a", "c"])


def test_an_unknown_options_value_is_not_taken_for_letters():
    assert values_of(["build", "-tfoo", "--", "-f", "Dockerfile"], "-f") == ["Dockerfile"]
