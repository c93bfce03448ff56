"""Numbers in YAML with the minus signs of typeset text. Names and labels stay as they were typed."""

from collections.abc import Callable, Iterator

import yaml

from hybridris.checks import plain_minus

TEXT_KEYS = ("label", "name", "out", "case", "channels", "methods")  # whose values are never numbers


def with_plain_minus(text: str) -> str:
    """So that YAML reads a bare −5 as it does -5."""
    return _rewritten(text, plain_minus)


def with_text_quoted(text: str) -> str:
    """For YAML that we wrote, where a bare −5 can only have been text, and must be so when it is read again."""
    return _rewritten(text, "'{}'".format)


def _rewritten(text: str, rewrite: Callable[[str], str]) -> str:
    if text.isascii():
        return text
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError:
        return text  # whoever loads it names the fault
    ends = {node.end_mark.index: node.value for node in _bare_values(root, set())}
    for end, value in sorted(ends.items(), reverse=True):
        if plain_minus(value) != value:
            text = text[: end - len(value)] + rewrite(value) + text[end:]
    return text


def _bare_values(node: yaml.Node | None, seen: set[int]) -> Iterator[yaml.ScalarNode]:
    if id(node) in seen:  # an alias
        return
    seen.add(id(node))
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            if key.value not in TEXT_KEYS:
                yield from _bare_values(value, seen)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _bare_values(item, seen)
    elif isinstance(node, yaml.ScalarNode) and node.style is None:
        yield node
