"""What several users or subcarriers have to say, said once."""

import re

import numpy as np

_NUMBER = re.compile(r"[-−]?\d+(\.\d+)?")


def merge_warnings(warnings: list[tuple[str, ...]], parts: str) -> tuple[str, ...]:
    """Each kind once, with how many of the ``parts`` raised it. Warnings of one kind differ only in their numbers."""
    kinds: dict[str, list[str]] = {}
    for own in warnings:
        for kind, text in {_NUMBER.sub("", text): text for text in own}.items():
            kinds.setdefault(kind, []).append(text)
    if len(warnings) == 1:
        return warnings[0]
    return tuple(
        f"for {len(texts)} of {len(warnings)} {parts}{', such as' * (len(set(texts)) > 1)}: {texts[0]}"
        for texts in kinds.values()
    )


def mean_departures(found: list[dict[str, float]]) -> dict[str, float]:
    """Each over the parts that found it."""
    names = dict.fromkeys(name for sizes in found for name in sizes)
    return {name: float(np.mean([sizes[name] for sizes in found if name in sizes])) for name in names}
