"""Which interpolations follow the sweep, so that a stored config keeps those and fills in all the others."""

from collections.abc import Iterable
from typing import Any

from hybridris.harness.config.templates import before_slot, escaped, template_of
from hybridris.harness.config.tree import Place, same

_EMPTY = "${oc.select:_,''}"  # keeps a text from becoming a lone slot, whose value would not be text


class Following:
    """A slot follows the sweep if its value differs between points.

    So does one that reads a swept key, even of an axis with one value: a later run may add values to that axis.
    """

    def __init__(self, swept: Iterable[Place]) -> None:
        self._first: dict[tuple[Place, int], Any] = {}  # by the place of a text and the number of the slot in it
        self._live: set[tuple[Place, int]] = set()
        self._places: set[Place] = set()
        self._above: set[Place] = set()
        for place in swept:
            self._add(place)

    def _add(self, place: Place) -> None:
        place = tuple(map(str, place))
        self._places.add(place)
        self._above.update(place[:depth] for depth in range(len(place) + 1))

    def note(self, place: Place, index: int, value: Any, *, reads_swept: bool) -> None:
        slot = (place, index)
        first = self._first.setdefault(slot, value)
        if slot not in self._live and (reads_swept or not same(first, value)):
            self._live.add(slot)
            self._add(place)

    def has_seen(self, place: Place, value: Any) -> bool:
        """Whether an earlier point found this very list or mapping there, which then needs no second count."""
        return isinstance(value, list | dict) and self._first.get((place, 0)) is value

    def touches(self, place: Place) -> bool:
        """Whether the value there, or a part of it, is swept or follows the sweep."""
        place = tuple(map(str, place))
        return place in self._above or any(place[:depth] in self._places for depth in range(2, len(place)))

    def stored(self, given: Any, place: Place) -> Any:
        """``given``, with the value of each slot that does not follow the sweep."""
        if isinstance(given, dict):
            return {key: self.stored(item, (*place, key)) for key, item in given.items()}
        if isinstance(given, list):
            return [self.stored(item, (*place, key)) for key, item in enumerate(given)]
        if (place, 0) not in self._first:  # it has no slots, or the sweep replaces it at every point
            return given
        template = template_of(given)
        if template.is_whole:
            return given if (place, 0) in self._live else escaped(self._first[place, 0])
        text, literal = "", template.literals[0]
        for index, slot in enumerate(template.slots):
            if (place, index) in self._live:
                text, literal = text + before_slot(literal) + slot.text, ""
            else:
                literal += str(self._first[place, index])
            literal += template.literals[index + 1]
        text += escaped(literal)
        return text + _EMPTY * ("${" in text and template_of(text).is_whole)
