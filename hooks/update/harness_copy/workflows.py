"""Keeps the team's CI jobs working without the copy."""

import json
import re
import shlex
import textwrap
from collections.abc import Iterator

import yaml

# A job that ran gate.py may have nothing installed, so it gets the verdict as a script.
GATE = """\
import json, os, sys
planned = os.environ.get("MAY_SKIP", "").split()
results = {job: need.get("result") for job, need in json.loads(os.environ["NEEDS"]).items()}
excused = [job for job in results if results[job] == "skipped" and f"{job}=true" in planned]
bad = [job for job in results if results[job] != "success" and job not in excused]
sys.exit(f"Gate: red. {results}" if bad or not results else print("Gate: green"))
END"""
# The last line of each install step that onboarding wrote with a job for each suite.
INSTALL = re.compile(r"(?m)^( +(?:[\w ]+ |\.venv/bin/)pip install) .*\bpyyaml\b.*\n")


def with_inline_gate(text: str, copy: str) -> str:
    """A CI file with each call of the copy's gate.py replaced by a script that does the same."""
    gate = rf"(?:\./)?{copy}gate\.py|-m {copy.replace('/', '.')}gate"
    call = re.compile(
        rf"(?m)^([^#\n]*\bpython[\d.]*(?: -[A-Z]+)*) ([\"']?)(?:{gate})\2(.*[^\\\n]|)$"
    )
    try:
        documents = list(yaml.compose_all(text))
    except yaml.YAMLError:  # as with conflict markers
        return text
    found = {node.start_mark.index: (node, flow) for d in documents for node, flow in _scalars(d)}
    for start, (node, flow) in sorted(found.items(), reverse=True):
        script = call.sub(lambda match: f"{match[1]} - <<'END'{match[3]}\n{GATE}", node.value)
        if script != node.value:
            text = _with_script(text, start, node.end_mark.index, script.strip("\n"), flow)
    return text


def _scalars(node: yaml.Node, flow: bool = False) -> Iterator[tuple[yaml.Node, bool]]:
    """Each with whether it stands between brackets."""
    if isinstance(node, yaml.CollectionNode):
        for item in node.value:
            child = item[1] if isinstance(node, yaml.MappingNode) else item
            yield from _scalars(child, bool(node.flow_style))
    else:
        yield node, flow


def _with_script(text: str, start: int, end: int, script: str, flow: bool) -> str:
    """With the script in place of the scalar between those indexes."""
    start += len("".join(re.findall(r"^&\S+\s+", text[start:end])))  # its anchor stays
    if flow:
        return text[:start] + json.dumps(script) + text[end:]
    end = len(text[:end].rstrip())
    comment, _, below = text[end:].partition("\n")
    line = text[:start].rpartition("\n")[2]
    depth = len(line) - len(line.lstrip(" -")) + 2
    return f"{text[:start]}|{comment}\n{textwrap.indent(script, ' ' * depth)}\n{below}"


def with_install(text: str, requirement: str) -> str:
    return INSTALL.sub(lambda last: f"{last[0]}{last[1]} {shlex.quote(requirement)}\n", text)
