"""What `make` would start, as read from its Makefile."""

import pytest

from tests.support.recipes import followed, told

ARGS = "\nt:\n\tpytest $(A)\n"
SPHINX = 'B ?= sphinx-build\nhelp:\n\t@$(B) -M help\n%: Makefile\n\t@$(B) -M $@ "." "_build" $(O)\n'
# The Makefile or all files, the command, and the calls.
EXACT = {
    "unset": (ARGS, "make t", [""]),
    "default goal": (".PHONY: b\na:\n\tpytest a\nb:\n\tpytest b", "make", ["a"]),
    "named default": ("a:\n\tpytest a\nb:\n\tpytest b\n.DEFAULT_GOAL := b", "make -j 4", ["b"]),
    "goals": ("a b c:\n\tpytest $@", "make -sk -j a --no-print-directory c", ["a", "c"]),
    "prerequisites": ("t: a | b\nt: c\na b c d:\n\t@-pytest $@", "make t", ["a", "b", "c"]),
    "cycle": ("a: b\n\tpytest a\nb: a\n\tpytest b", "make a", ["a", "b"]),
    "lazy": ("A = $(B)\nB = x\nB = y" + ARGS, "make t", ["y"]),
    "eager": ("B = x\nA := $(B)\nC ::= ${B}\nA += $C\nB = y" + ARGS, "make t", ["x x"]),
    "lazy append": ("A = a\nA += $(B)\nB = b # no\nA ?= c" + ARGS, "make t", ["a b"]),
    "argument wins": ("A = a\nA += b" + ARGS, "make t 'A=-m \"not x\"'", ["-m 'not x'"]),
    "override": ("override A += b" + ARGS, "make A=a t", ["a b"]),
    "environment": ("A ?= a" + ARGS, "A=job make t", ["job"]),
    "file wins": ("A = a" + ARGS, "A=job make t", ["a"]),
    "environment wins": ("A = a" + ARGS, "A=job make -e t", ["job"]),
    "export": ("export PYTEST_ADDOPTS = -k $(B)\nB = b" + ARGS, "make t", ["[-k b]"]),
    "not exported": ("PYTEST_ADDOPTS = -x" + ARGS, "make t", [""]),
    "export all": ("export\nPYTEST_ADDOPTS = -x" + ARGS, "make t", ["[-x]"]),
    "exported by argument": (ARGS, "make t PYTEST_ADDOPTS=-x", ["[-x]"]),
    "exported by job": ("PYTEST_ADDOPTS += -q" + ARGS, "PYTEST_ADDOPTS=-x make t", ["[-x -q]"]),
    "unexport": ("unexport PYTEST_ADDOPTS" + ARGS, "PYTEST_ADDOPTS=-x make t", [""]),
    "for a target": ("A = a\nu: A += b\nu: t\nv:\n\tpytest $(A)" + ARGS, "make u v", ["a", "a b"]),
    "export for a target": ("t: export PYTEST_ADDOPTS := -x" + ARGS, "make t", ["[-x]"]),
    "call": (
        "define run\n@echo $(1)\npytest $(1) \\\n  $(2)\nendef\nt:\n\t$(call run,a,b)",
        "make t",
        ["a b"],
    ),
    "eval": (
        "define R\nt-$(1):\n\tpytest $(1) $$@\nendef\n$(foreach n,a b,$(eval $(call R,$n)))",
        "make t-b",
        ["b t-b"],
    ),
    "conditions": (
        "ifeq ($(M), a)\nA = 1\nelse ifneq '$(M)' \"b\"\nA = 2\nelse\n  ifdef M\nA = 3\n  endif\n"
        "endif" + ARGS,
        "make t M=b",
        ["3"],
    ),
    "in a recipe": (
        "t:\nifndef M\n\tpytest a\nelse\n\tpytest b\nendif\n\tpytest c",
        "make",
        ["a", "c"],
    ),
    "include": (
        {"Makefile": "include mk/*.mk\n-include local.mk" + ARGS, "mk/a.mk": "A = a"},
        "make t",
        ["a"],
    ),
    "folder": ({"s/Makefile": "t:\n\tpytest $(CURDIR)/x"}, "make -C s", ["s: ROOT/s/x"]),
    "file": ({"s/ci.mk": ARGS}, "make --file=s/ci.mk t A=a", ["a"]),
    "again": (
        {"Makefile": "u:\n\t$(MAKE) -Cs t", "s/GNUmakefile": "A = no" + ARGS},
        "make 'A=a b'",
        ["s: a b"],
    ),
    "pattern": ("t-%: x\n\tpytest $* $< $@\nt-u%:\n\tpytest no\nx:", "make t-a", ["a x t-a"]),
    "static pattern": ("t-a t-b: t-%:\n\tpytest $*", "make t-b", ["b"]),
    "substitution": (
        "B = a.c b.c\nA = $(B:.c=.py) $(B:%.c=t/%)" + ARGS,
        "make",
        ["a.py b.py t/a t/b"],
    ),
    "functions": (
        "A = $(addprefix --ignore=,$(filter-out b%,$(sort c b1 a))) $(subst x,y,$(word 2,w x))"
        " $(if $(N),no,$(or $(N),$(notdir d/e))) $(patsubst %.c,%,$(lastword f g.c))" + ARGS,
        "make",
        ["--ignore=a --ignore=c y e g"],
    ),
    "wildcard": (
        {"Makefile": "A = $(wildcard d/t*.py none)" + ARGS, "d/t1.py": "", "d/u.py": ""},
        "make",
        ["d/t1.py"],
    ),
    "own folder": (
        "A := $(dir $(abspath $(lastword $(MAKEFILE_LIST))))x" + ARGS,
        "make",
        ["ROOT/x"],
    ),
    "inline": ("t: ; pytest a::b -o x=y", "make", ["a::b -o x=y"]),
    "continued": ("A = a \\\n   b\nt:\n\n# note\n\tpytest \\\n\t  $(A)", "make", ["a b"]),
    "shell each line": ({"Makefile": "t:\n\tcd s\n\tpytest", "s/x": ""}, "make", [""]),
    "one shell": ({"Makefile": ".ONESHELL:\nt:\n\t@cd s\n\tpytest", "s/x": ""}, "make", ["s:"]),
    "dollars": ("t:\n\tX=a; pytest $$X", "make", ["a"]),
    "last recipe": ("t:\n\tpytest a\nt:\n\tpytest b", "make", ["b"]),
    "two colons": ("t::\n\tpytest a\nt::\n\tpytest b", "make", ["a", "b"]),
    "escaped colon": ("t\\:u:\n\tpytest a", "make t:u", ["a"]),
    "named like a directive": ("export: include\ninclude:\n\tpytest a", "make export", ["a"]),
    "dry run": (ARGS, "make -n t", []),
}
UNSURE = {
    "shell": ("A != ls\nA += $(shell ls)" + ARGS, "make", ["? ?"]),
    "both ways": ("ifeq ($(OS),Windows_NT)\nA = a\nelse\nA = b\nendif" + ARGS, "make", ["a", "b"]),
    "set by the host": ("ifdef CI\nB = b\nendif\nA := a $(B)" + ARGS, "make", ["a", "a b"]),
    "same answer": ("ifdef CI\nA = a\nendif\nifndef CI\nA = b\nendif" + ARGS, "make", ["a", "b"]),
    "function": ("A = $(if $(shell x),a,b)" + ARGS, "make", ["a", "b"]),
    "maybe a rule": ("ifdef CI" + ARGS + "endif", "make t", [""]),
    "maybe exported": (
        "PYTEST_ADDOPTS=-x\nifdef CI\nexport PYTEST_ADDOPTS\nendif" + ARGS,
        "make",
        ["", "[-x]"],
    ),
    "beside the point": (
        "".join(f"ifeq ($(shell {n}),)\nV{n} = 1\nendif\n" for n in range(40))
        + "A = $(V39)"
        + ARGS,
        "make",
        ["", "1"],
    ),
    "lost include": ("include shared/rules.mk" + ARGS, "make t", ["?"]),
    "lost prerequisite": ("include shared/rules.mk\nci: lint check", "make ci", ["unread"]),
    "lost settings": ("include .env" + ARGS, "make t", [""]),
    "unknown goal": (ARGS, "make ?", ["unread"]),
    "unknown count": (ARGS, "make -j ? t", [""]),
    "no target": (ARGS, "make check", ["unread"]),
    "no Makefile": ({}, "make test", ["unread"]),
    "no Makefile or goal": ({}, "make", ["unread"]),
    "a download": ({}, "make -C redis", []),
    "a chore": ({}, "make -C docs html", []),
    "more than a chore": ({}, "make build-and-check", ["unread"]),
    "bare else": ("ifdef N\nA = a\nelse # why\nA = b\nendif # why" + ARGS, "make", ["b"]),
    "Sphinx": ({"docs/Makefile": SPHINX}, "make -C docs html coverage", []),
    "calls itself": ("t:\n\t$(MAKE) t", "make t", ["unread"]),
    "includes itself": ("include Makefile" + ARGS, "make t", [""]),
    "refers to itself": ("A = $(A)" + ARGS, "make t", ["?"]),
    "endless function": ("A = $(call A)" + ARGS, "make t", ["unread"]),
    "doubles": ("A := x\n" + "A := $(A)$(A)\n" * 60 + ARGS, "make t", ["unread"]),
    "never closed": ("t:\n\tpytest $(A", "make t", ["unread"]),
    "not text": ("t:\0", "make t", ["unread"]),
}
CASES = EXACT | UNSURE


@pytest.mark.parametrize(("files", "command", "calls"), CASES.values(), ids=list(CASES))
def test_it_finds_what_make_would_start(tmp_path, files, command, calls):
    files = {"Makefile": files} if isinstance(files, str) else files

    assert told(tmp_path, files, command) == calls


def test_a_call_has_the_way_to_it(tmp_path):
    (call,) = followed(tmp_path, {"Makefile": "ci:\n\t$(MAKE) t" + ARGS}, "make ci")

    assert call.via == ("make ci", "make t")


def test_a_missing_target_is_blamed_on_the_missing_include(tmp_path):
    (unread,) = followed(tmp_path, {"Makefile": "include ci/all.mk"}, "make test")

    assert unread.text() == (
        "`make test` is not followed: the included file ci/all.mk is not in the repository"
    )


def test_a_space_in_the_checkouts_path_splits_nothing(tmp_path):
    files = {
        "Makefile": 'include $(CURDIR)/a.mk\nt:\n\tpytest $(A) "$(A)"',
        "a.mk": "A=$(CURDIR)/x",
    }

    (call,) = followed(tmp_path / "my work", files, "make t")

    assert call.words == ((tmp_path / "my work/x").as_posix(),) * 2
