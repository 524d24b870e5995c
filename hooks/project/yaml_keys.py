"""A merge by line can give a YAML table the same key twice, which GitHub and compose refuse."""

from collections.abc import Iterator

import yaml

from hooks.answers import LOADER


def repeated_keys(text: str) -> list[tuple[str, int]]:
    """Each with the line where it stands again. There are none if the text is no YAML."""
    try:
        roots = list(yaml.compose_all(text, LOADER))
    except (yaml.YAMLError, ValueError, RecursionError):
        return []
    return [(key.value, key.start_mark.line + 1) for root in roots for key in _again(root, set())]


def _again(node: yaml.Node, seen: set[int]) -> Iterator[yaml.Node]:
    if not isinstance(node, yaml.CollectionNode) or id(node) in seen:
        return
    seen.add(id(node))
    names = set()
    for item in node.value:
        key, value = item if isinstance(item, tuple) else (None, item)
        if isinstance(key, yaml.ScalarNode) and key.value != "<<":
            yield from [key] * (key.value in names)
            names.add(key.value)
        yield from _again(value, seen)
