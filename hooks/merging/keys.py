"""A merge by line can give a YAML table the same key twice, which GitHub refuses."""

from collections.abc import Iterator

import yaml

Entry = tuple[yaml.Node, yaml.Node]


def repeated(text: str) -> tuple[Entry, Entry] | None:
    """The first key that a table has twice. None also if the text is no YAML."""
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError):
        return None
    return next(_twice(root, set()), None)


def _twice(node: yaml.Node | None, seen: set[int]) -> Iterator[tuple[Entry, Entry]]:
    if not isinstance(node, yaml.CollectionNode) or id(node) in seen:
        return
    seen.add(id(node))
    entries: dict[str, Entry] = {}
    for item in node.value:
        if isinstance(item, tuple) and isinstance(name := item[0].value, str) and name != "<<":
            if name in entries:
                yield entries[name], item
            entries[name] = item
        yield from _twice(item[1] if isinstance(item, tuple) else item, seen)


def folded(text: str) -> str | None:
    """With each key once. None if two values disagree."""
    while found := repeated(text):
        lines = text.splitlines(keepends=True)
        first, second = (_span(lines, key) for key, _ in found)
        (_, earlier), (_, later) = found
        if first.stop > second.start:  # both on one line
            return None
        if later.value == "" or lines[first] == lines[second]:
            del lines[second]
        elif earlier.value == "":
            del lines[first]
        elif _indent(earlier) == _indent(later) != 0:
            body = lines[second][1:]
            del lines[second]
            lines[first.stop : first.stop] = body
        else:
            return None
        text = "".join(lines)
    return text


def _indent(node: yaml.Node) -> int:
    """Of a table that has a line for each key; else 0."""
    is_block = isinstance(node, yaml.MappingNode) and not node.flow_style
    return int(node.start_mark.column) if is_block else 0


def _span(lines: list[str], key: yaml.Node) -> slice:
    """The key's line, and those that are indented below it."""
    start, column = key.start_mark.line, key.start_mark.column
    stop = start + 1
    for number, line in enumerate(lines[stop:], stop + 1):
        if line[: column + 1].strip() and not line[column:].startswith("- "):
            break
        stop = number if line.strip() else stop
    return slice(start, stop)
