"""An attribute's stop words and synonyms."""

from collections.abc import Sequence

from terids.core.attribute import Attribute
from terids.text.folding import ascii_digits, fold_strings, words_of
from terids.text.typed.cell_texts import APOSTROPHES

Phrase = tuple[str, ...]

_NO_APOSTROPHES = str.maketrans("", "", APOSTROPHES)


class Vocabulary:
    """Splits folded text into words, drops the stop words, and replaces synonyms.

    An entry may have several words, and the longest entry wins. A synonym becomes the first entry
    of each group that holds it. In a name, single words stay as they are and only note their
    groups, since Al is Albert or Alfred, but Albert is not Alfred.
    """

    def __init__(self, attribute: Attribute, folding: int) -> None:
        self.is_empty = not (attribute.stop_words or attribute.synonyms)
        self._joins_apostrophes = attribute.type in ("name", "address")
        self._replacements: dict[Phrase, Phrase] = {}
        self._symbols: dict[str, str] = {}  # the synonyms without a letter, such as &
        self._groups: dict[str, list[int]] = {}
        for number, group in enumerate(attribute.synonyms):
            self._add_group(number, _folded(group, folding), attribute.type == "name")
        for entry in _folded(attribute.stop_words, folding):
            if phrase := tuple(self._split(entry)):
                self._replacements[phrase] = ()
        dropped = {phrase for phrase, words in self._replacements.items() if not words}
        for phrase, words in self._replacements.items():
            if words in dropped:  # a synonym of a stop word
                self._replacements[phrase] = ()
        self._longest = max(map(len, self._replacements), default=0)

    def words(self, text: str) -> list[str]:
        for symbol, replacement in self._symbols.items():
            text = text.replace(symbol, replacement)
        words = self._split(text)
        return replace_phrases(words, self._replacements, self._longest) if self._longest else words

    def groups_of(self, word: str) -> Sequence[int]:
        """The numbers of the synonym groups that hold a word of a name."""
        return self._groups.get(word, ())

    def _split(self, text: str) -> list[str]:
        if text.replace(" ", "").isalnum():  # most texts have no other separator
            return text.split()
        return words_of(text.translate(_NO_APOSTROPHES) if self._joins_apostrophes else text)

    def _add_group(self, number: int, entries: Sequence[str], is_name: bool) -> None:
        phrases = [tuple(self._split(entry)) for entry in entries]
        if not any(phrases):
            return
        has_nicknames = is_name and all(len(phrase) <= 1 for phrase in phrases)
        head = next(filter(None, phrases))
        for entry, phrase in dict(zip(entries, phrases, strict=True)).items():
            if not phrase:
                if entry.strip():
                    self._symbols[entry.strip()] = f" {' '.join(head)} "
            elif has_nicknames:
                self._groups.setdefault(phrase[0], []).append(number)
            else:
                earlier = self._replacements.get(phrase, ())
                self._replacements[phrase] = (*earlier, *(w for w in head if w not in earlier))


def _folded(entries: Sequence[str], folding: int) -> list[str]:
    return list(map(ascii_digits, fold_strings(entries, folding)))


def replace_phrases(
    words: Sequence[str], replacements: dict[Phrase, Phrase], longest: int
) -> list[str]:
    """Replace phrases of up to ``longest`` words, from the left and the longest first."""
    replaced: list[str] = []
    at = 0
    while at < len(words):
        for end in range(min(at + longest, len(words)), at, -1):
            if (replacement := replacements.get(tuple(words[at:end]))) is not None:
                replaced += replacement
                at = end
                break
        else:
            replaced.append(words[at])
            at += 1
    return replaced
