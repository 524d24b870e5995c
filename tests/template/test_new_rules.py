"""What is new to a project arrives in its policy as "warn"."""

import pytest
import tomllib

from hooks.new_rules import soften

RULE = "job-cannot-fail"


@pytest.mark.parametrize("saved", ["utf-8", "utf-8-sig", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("policy", "rules"),
    [
        ("format = 2", {RULE: "warn"}),
        ('[rules] # ours\nno-mocks = "off"', {RULE: "warn", "no-mocks": "off"}),
        ('[ rules ]\n\n# Later.\n[[waivers]]\nrule = "job-cannot-fail"\n', {RULE: "warn"}),
        ('[rules]\n"job-cannot-fail" = "error"\n', {RULE: "error"}),
        ('rules = { no-mocks = "off" }\n', {"no-mocks": "off"}),
    ],
)
def test_a_rule_is_written_where_toml_takes_it(tmp_path, monkeypatch, policy, rules, saved):
    content = policy.replace("\n", saved).encode() if saved.isspace() else policy.encode(saved)
    (tmp_path / "policy.toml").write_bytes(content)
    monkeypatch.chdir(tmp_path)

    notes = soften("policy.toml", [RULE])

    assert tomllib.loads((tmp_path / "policy.toml").read_text("utf-8-sig"))["rules"] == rules
    assert len(notes) == (rules != {RULE: "error"})
