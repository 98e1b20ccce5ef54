"""Column names inside a formula, kept as they were typed.

Python's parser rewrites a name to its NFKC form, so that `µg` and `nº` become other names.
formulaic's parser takes a combining mark, such as a vowel sign of Hindi or Thai, for an operator.
Such names, and those that need backticks, pass through a parser under plain stand-ins.
"""

import keyword
import re
import unicodedata
from collections.abc import Collection

import attrs

_LETTER = r"(?:[A-Za-z_]|[^\x00-\x7f\s])"
_NAME = re.compile(rf"`([^`]*)`|(?<!{_LETTER}|[\d.])({_LETTER}(?:{_LETTER}|[\d.])*+)(?!\()")
_JOINERS = "\u200c\u200d"  # Invisible, but part of the spelling of Persian and Sinhala words.
_STAND_IN = re.compile(r"`?(_typed_name_\d+_)`?")


def normalised(name: str) -> str:
    """The name as Python's parser spells it."""
    return unicodedata.normalize("NFKC", name)


def quoted(name: str) -> str:
    """The name as a formula writes it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def replace_name(text: str, name: str, replacement: str) -> str:
    """`text` with `replacement` wherever the column `name` stands."""
    return _NAME.sub(lambda found: replacement if name in found.groups() else found[0], text)


def _has_marks(name: str) -> bool:
    """Whether the name is one word, which formulaic would split at its marks."""
    marks = re.findall(r"[^\w.]", name)
    return bool(marks) and all(mark in _JOINERS or f"a{mark}".isidentifier() for mark in marks)


@attrs.frozen
class StandIns:
    """The stand-ins of one formula."""

    _names: dict[str, str] = attrs.field(factory=dict)

    def hide(self, text: str, leave: Collection[str] = ()) -> str:
        """`text` with a stand-in, in backticks, for each name that a parser could change.

        The names in `leave` are meant to be normalised.
        """

        def stand_in(found: re.Match[str]) -> str:
            name = found[1] or found[2] or ""
            changes = name.isidentifier() and normalised(name) != name
            needs_quotes = found[1] and quoted(name) != name and "\\" not in name
            if _has_marks(name):
                name = normalised(name) if name in leave else name
            elif name in leave or not (changes or needs_quotes):
                return found[0]
            known = {typed: alias for alias, typed in self._names.items()}
            alias = known.get(name, f"_typed_name_{len(known)}_")
            self._names[alias] = name
            return f"`{alias}`"

        return _NAME.sub(stand_in, text)

    def name(self, alias: str) -> str:
        """The column that a name in the hidden text stands for."""
        return self._names.get(alias, alias)

    def restore(self, text: str) -> str:
        """Code with the typed names again."""
        return _STAND_IN.sub(lambda found: quoted(self.name(found[1])), text)
