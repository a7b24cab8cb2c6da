"""Made-up words, names and towns, with frequencies as uneven as those of real ones."""

import random
import string
from bisect import bisect
from functools import cache
from itertools import accumulate
from typing import NamedTuple

ONSETS = [*"bbccddfgghhjkllmmmnnprrsssttvwz", "br", "ch", "cl", "dr", "fr", "gr", "sh", "st", "th"]
VOWELS = [*"aaaaeeeeiiiooou", "ai", "ea", "ee", "ou"]
CODAS = [*[""] * 9, *"llnnnrrsmtd", "ck", "ll", "rt"]
DOMAINS = ["post", "mail", "inbox", "webmail", "letter", "net", "online", "home"]


class Zipf:
    """Draws the item of rank r with a chance proportional to 1 / (r + offset)."""

    def __init__(self, items, offset):
        self.items = list(items)
        self.cumulative = list(accumulate(1 / (rank + offset) for rank in range(len(self.items))))

    def __call__(self, rng):
        return self.items[bisect(self.cumulative, rng.random() * self.cumulative[-1])]


class Town(NamedTuple):
    name: str
    region: str
    district: int
    area_code: int
    latitude: float
    longitude: float


def words(seed, count, endings, syllables=(1, 1, 2)):
    rng, found = random.Random(seed), {}
    while len(found) < count:
        stem = "".join(
            rng.choice(ONSETS) + rng.choice(VOWELS) + rng.choice(CODAS)
            for _ in range(rng.choice(syllables))
        )
        word = (stem + rng.choice(endings)).title()
        if len(word) > 3:
            found[word] = None
    return list(found)


class Vocabulary:
    """The commonest surname has 1% of the people, and the commonest given name 4% of a sex."""

    def __init__(self):
        rng = random.Random(0)
        self.given = {
            "female": Zipf(words(1, 1500, ["na", "ra", "lie", "beth", "sa", "nne", "rine"]), 4),
            "male": Zipf(words(2, 1200, ["n", "rd", "las", "mon", "rt", "el", "rick"]), 4),
        }
        endings = ["", "", "son", "ton", "er", "ley", "man", "s", "ski", "ez", "berg", "ford"]
        self.surname = Zipf(words(3, 40_000, endings), 12)
        self.street = Zipf(words(4, 4000, ["", "wood", "field", "hill", "view", "gate"]), 6)
        self.word = Zipf(words(5, 20_000, ["", "", "x", "tec", "on", "is", "a", "co"]), 30)
        self.occupation = Zipf([word.lower() for word in words(6, 200, ["er", "ist", "or"])], 2)
        self.domain = Zipf([f"{name}.example" for name in DOMAINS], 1)
        regions = Zipf(words(7, 14, ["shire", "land", "ia"]), 3)
        towns = [
            Town(
                name,
                regions(rng),
                district,
                rng.randrange(201, 990),
                rng.uniform(44, 54),
                rng.uniform(2, 20),
            )
            for name, district in zip(
                words(8, 800, ["ton", "ham", "burg", "ville", "by", "port", " Falls"]),
                rng.sample(range(100, 1000), 800),
                strict=True,
            )
        ]
        self.town = Zipf(towns, 1.5)
        # Most nicknames shorten the name. A fifth have little of it left, as Peggy of Margaret.
        names = [name for names in self.given.values() for name in names.items]
        self.nicknames = {
            name: rng.choice("BDPT") + name[1:3] + "y"
            if rng.random() < 0.2
            else name[: rng.choice((3, 4))] + rng.choice(("", "", "y", "ie"))
            for name in names
        }


vocabulary = cache(Vocabulary)


def mistyped(text, rng):
    """The text with one character dropped, doubled, replaced, or swapped with the next."""
    places = [at for at, character in enumerate(text) if character.isalnum()]
    if len(places) < 3:
        return text
    at = rng.choice(places)
    is_digit = text[at].isdigit()
    edit = rng.randrange(2 if is_digit else 4)
    if edit == 0 and at + 1 in places:
        return text[:at] + text[at + 1] + text[at] + text[at + 2 :]
    if edit <= 1:
        other = rng.choice(string.digits if is_digit else string.ascii_lowercase)
        return text[:at] + other + text[at + 1 :]
    return text[:at] + text[at + 1 :] if edit == 2 else text[: at + 1] + text[at:]
