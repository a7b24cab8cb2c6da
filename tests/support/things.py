"""The people, firms and places of a population.

Each kind has `new`, which makes a thing; `relative`, which makes another that resembles a given
one, or None; `written`, which gives one record of a thing; and `RESTATED`, the columns that are
worked out from a record's other columns.
"""

import datetime
import re
from typing import ClassVar

from support.made_up import Zipf, mistyped, vocabulary

TODAY = datetime.date(2024, 6, 1)
STREET_TYPES = Zipf(["Street", "Road", "Avenue", "Lane", "Drive", "Court", "Square"], 1)
SHORT = {
    "Street": "St", "Road": "Rd", "Avenue": "Ave", "Lane": "Ln", "Drive": "Dr", "Court": "Ct",
    "Square": "Sq", "Apartment": "Apt", "Limited": "Ltd", "Incorporated": "Inc.",
    "Corporation": "Corp.", "Company": "Co.", "International": "Intl", "Manufacturing": "Mfg",
    "Services": "Svcs", "Engineering": "Eng.", "Brothers": "Bros", "Associates": "Assoc.",
    "Technologies": "Tech", "and": "&", "Saint": "St.", "Restaurant": "Rest.", "Centre": "Ctr",
}  # fmt: skip
DATE_SPELLINGS = ["%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d", "%d.%m.%Y"]
PHONE_SPELLINGS = ["({}) {}-{}", "{}{}{}", "+1 {} {} {}", "{}.{}.{}"]


def abbreviated(text):
    return " ".join(SHORT.get(word, word) for word in text.split())


def joined(*parts, by=" "):
    return by.join(filter(None, parts))


def year_in(date):
    found = re.search(r"(19|20)\d\d", date)
    return found[0] if found else ""


class Things:
    """What the kinds share: an address and a phone, and the ways in which those are written."""

    def __init__(self, population, rng):
        self.shares, self.rng, self.words = population, rng, vocabulary()

    def happens(self, share):
        return self.rng.random() < share

    def address(self, town=None):
        rng = self.rng
        town = town or self.words.town(rng)
        street = f"{int(400 ** rng.random())} {self.words.street(rng)} {STREET_TYPES(rng)}"
        if self.happens(0.15):
            street += f" Apartment {rng.randrange(1, 30)}"
        return {
            "home_town": town,
            "street": street,
            "town": town.name,
            "region": town.region,
            "postcode": f"{town.district}{rng.randrange(100):02}",
            "phone": self.phone(town),
        }

    def phone(self, town):
        number = self.rng.randrange(2_000_000, 10_000_000)
        return f"{town.area_code}-{number // 10_000}-{number % 10_000:04}"

    def contact_written(self, thing):
        """A copy of the thing, perhaps at another address or phone, as someone wrote them."""
        record, shares = dict(thing), self.shares
        if self.happens(shares.moves):
            # A thing has one other address, so two records can agree on that one too.
            if "other_address" not in thing:
                other = self.address(thing["home_town"] if self.happens(0.6) else None)
                if self.happens(0.5):
                    del other["phone"]
                thing["other_address"] = other
            record |= thing["other_address"]
        if self.happens(shares.changes):
            record["phone"] = self.phone(record["home_town"])
        if self.happens(shares.spellings):
            record["phone"] = self.rng.choice(PHONE_SPELLINGS).format(*record["phone"].split("-"))
        if self.happens(shares.abbreviations):
            record["street"] = abbreviated(record["street"])
        return record

    def mistype(self, record, texts, codes):
        """Codes and dates are typed with more care than words are."""
        for columns, share in ((texts, self.shares.typos), (codes, self.shares.typos / 3)):
            for column in columns:
                if self.happens(share):
                    record[column] = mistyped(record[column], self.rng)


class People(Things):
    COLUMNS = ("given_name", "surname", "born", "sex", "street", "town", "postcode", "phone")
    FURTHER = (
        "email", "middle_name", "mobile", "national_id", "employer", "occupation", "birth_town",
        "region", "country", "title", "marital_status", "language",
    )  # fmt: skip
    RESTATED: ClassVar = {
        "full_name": lambda row: joined(row["given_name"], row["surname"]),
        "sort_name": lambda row: joined(row["surname"].upper(), row["given_name"], by=", "),
        "initials": lambda row: row["given_name"][:1] + row["surname"][:1],
        "birth_year": lambda row: year_in(row["born"]),
        "age": lambda row: (year := year_in(row["born"])) and str(TODAY.year - int(year)),
        "address": lambda row: joined(row["street"], row["town"], row["postcode"], by=", "),
        "email_domain": lambda row: row["email"].partition("@")[2],
        "district": lambda row: row["postcode"][:3],
    }
    PLACEHOLDERS: ClassVar = {
        "born": "1900-01-01",
        "phone": "000-000-0000",
        "email": "none@none.example",
        "street": "unknown",
        "postcode": "99999",
        "national_id": "999-99-9999",
    }

    def new(self, **known):
        rng, words = self.rng, self.words
        sex = known.get("sex") or rng.choice(("female", "male"))
        person = {
            "sex": sex,
            "given_name": words.given[sex](rng),
            "middle_name": words.given[sex](rng) if self.happens(0.6) else "",
            "surname": words.surname(rng),
            "birthday": TODAY - datetime.timedelta(int(365 * rng.triangular(18, 92, 35))),
            "birth_town": words.town(rng).name,
            "mobile": self.phone(words.town(rng)),
            "national_id": "{}-{}-{}".format(*(rng.randrange(n, 9 * n) for n in (100, 10, 1000))),
            "employer": words.word(rng),
            "occupation": words.occupation(rng),
            "country": "Norland" if self.happens(0.97) else "Sudland",
            "title": "Mr" if sex == "male" else rng.choice(("Ms", "Mrs")),
            "marital_status": rng.choice(("single", "married", "married", "divorced")),
            "language": "en" if self.happens(0.8) else rng.choice(("es", "fr", "de")),
            **self.address(),
            **known,
        }
        return person | {"email": self.email(person)}

    def email(self, person):
        given, surname, number = person["given_name"], person["surname"], self.rng.randrange(100)
        forms = (f"{given}.{surname}", f"{given[0]}{surname}{number}", f"{given}{number}")
        return f"{self.rng.choice(forms)}@{self.words.domain(self.rng)}".lower()

    def relative(self, person):
        shares, draw = self.shares, self.rng.random()
        name = {key: person[key] for key in ("given_name", "surname", "sex")}
        home = {key: person[key] for key in HOME}
        if (draw := draw - shares.namesakes) < 0:
            return self.new(**name)
        if (draw := draw - shares.juniors) < 0:
            days = self.rng.randrange(20 * 365, 38 * 365)
            if (TODAY - person["birthday"]).days > 55 * 365:
                days = -days
            return self.new(**name | home, birthday=person["birthday"] - datetime.timedelta(days))
        if (draw := draw - shares.twins) < 0:
            home |= {key: person[key] for key in ("birthday", "birth_town")}
        elif draw >= shares.households:
            return None
        while (other := self.new(**home))["given_name"] == person["given_name"]:
            pass
        return other

    def written(self, person):
        record, shares, rng = self.contact_written(person), self.shares, self.rng
        if self.happens(shares.changes):
            record["email"] = self.email(person)
        if self.happens(shares.changes):
            record |= {"employer": self.words.word(rng), "mobile": self.phone(person["home_town"])}
        if person["sex"] == "female" and self.happens(shares.changes / 3):
            record["surname"] = person.setdefault("maiden_name", self.words.surname(rng))
        if self.happens(shares.nicknames):
            record["given_name"] = self.words.nicknames[person["given_name"]]
        if self.happens(shares.initials):
            record["given_name"] = person["given_name"][0] + rng.choice(("", "."))
            record["middle_name"] = person["middle_name"][:1]
        birthday = person["birthday"]
        if self.happens(shares.typos / 2):
            birthday += datetime.timedelta(rng.choice((-3653, -365, -31, -10, -1, 1, 10, 31, 365)))
        is_respelled = self.happens(shares.spellings)
        record["born"] = format(birthday, rng.choice(DATE_SPELLINGS) if is_respelled else "")
        self.mistype(
            record,
            ("given_name", "surname", "street", "town", "employer"),
            ("postcode", "phone", "email", "national_id"),
        )
        if self.happens(shares.swaps):
            record["given_name"], record["surname"] = record["surname"], record["given_name"]
        return record


HOME = ("surname", "home_town", "street", "town", "region", "postcode", "phone", "country")
TRADES = Zipf(
    [
        "Services", "Consulting", "Construction", "Engineering", "Technologies", "Trading",
        "Logistics", "Manufacturing", "Foods", "Motors", "Properties", "Media", "Dental",
        "Insurance", "Electric", "Printing", "Textiles", "Pharmacy", "Travel", "Roofing",
    ],
    3,
)  # fmt: skip
LEGAL_FORMS = Zipf(["Limited", "Incorporated", "LLC", "Corporation", "Company", "GmbH"], 1)


class Firms(Things):
    COLUMNS = ("name", "street", "town", "postcode", "phone", "website", "industry")
    FURTHER = ("tax_id", "employees", "founded", "region")
    RESTATED: ClassVar = {"address": People.RESTATED["address"]}
    PLACEHOLDERS: ClassVar = {
        "phone": "000-000-0000",
        "website": "www.none.example",
        "street": "no address",
        "tax_id": "XX000000000",
    }

    def new(self, **known):
        rng, words, trade = self.rng, self.words, TRADES(self.rng)
        word, surname = words.word(rng), words.surname(rng)
        name = rng.choice(
            (
                f"{word} {trade}",
                f"{surname} {trade}",
                f"{word} {words.word(rng)}",
                f"{word} International {trade}",
                f"{surname} and {words.surname(rng)} {trade}",
                f"{surname} {rng.choice(('Brothers', 'Associates'))}",
            )
        )
        return {
            "name": name,
            "legal_form": LEGAL_FORMS(rng),
            "industry": trade.lower(),
            "website": f"www.{'-'.join(name.lower().split()[:3])}.example",
            "tax_id": f"NL{rng.randrange(10**8, 10**9)}",
            "employees": int(2000 ** (rng.random() ** 2)),
            "founded": str(int(rng.triangular(1930, 2024, 2015))),
            **self.address(),
            **known,
        }

    def relative(self, firm):
        """A branch of the firm at another address, or another firm in its building."""
        if (draw := self.rng.random() - self.shares.branches) < 0:
            keys = ("name", "legal_form", "industry", "website")
            return self.new(**{key: firm[key] for key in keys})
        if draw < self.shares.households:
            keys = ("home_town", "street", "town", "region", "postcode")
            return self.new(**{key: firm[key] for key in keys})
        return None

    def written(self, firm):
        record, shares = self.contact_written(firm), self.shares
        if self.happens(shares.initials):
            record["name"] = "".join(filter(str.isupper, firm["name"]))
        if not self.happens(shares.abbreviations):
            record["name"] += f" {firm['legal_form']}"
        if self.happens(shares.abbreviations):
            record["name"] = abbreviated(record["name"])
        if self.happens(shares.spellings):
            record["name"] = record["name"].upper()
        if self.happens(shares.spellings):
            record["website"] = f"https://{firm['website'].removeprefix('www.')}/"
        record["employees"] = str(round(firm["employees"] * self.rng.uniform(0.85, 1.15)))
        self.mistype(record, ("name", "street", "town"), ("postcode", "phone", "tax_id"))
        return record


CATEGORIES = Zipf(
    [
        "Restaurant", "Cafe", "Bar", "Hotel", "Market", "School", "Pharmacy", "Bakery", "Church",
        "Park", "Medical Centre", "Garage", "Museum", "Library", "Cinema",
    ],
    2,
)  # fmt: skip


class Places(Things):
    COLUMNS = ("name", "category", "street", "town", "latitude", "longitude")
    FURTHER = ("postcode", "phone", "region")
    RESTATED: ClassVar = {
        "address": People.RESTATED["address"],
        "location": lambda row: joined(row["latitude"], row["longitude"], by=", "),
    }
    PLACEHOLDERS: ClassVar = {"name": "no name", "latitude": "0.0", "phone": "000-000-0000"}

    def new(self, town=None, **known):
        rng, words, category = self.rng, self.words, CATEGORIES(self.rng)
        address = self.address(town)
        town, word = address["home_town"], words.word(rng)
        name = rng.choice(
            (
                f"{word} {category}",
                f"The {word} {words.word(rng)}",
                f"{words.surname(rng)}'s {category}",
                f"{category} {word}",
                f"Saint {words.given['male'](rng)} {category}",
                f"{address['street'].split()[1]} {category}",
            )
        )
        point = (rng.gauss(town.latitude, 0.02), rng.gauss(town.longitude, 0.03))
        return {"name": name, "category": category.lower(), "point": point, **address, **known}

    def relative(self, place):
        """Another branch of the place's chain, or the place next door."""
        if (draw := self.rng.random() - self.shares.branches) < 0:
            town = place["home_town"] if self.happens(0.4) else None
            return self.new(town, name=place["name"], category=place["category"])
        if draw < self.shares.households:
            number, street = place["street"].split(" ", 1)
            return self.new(
                place["home_town"],
                street=f"{int(number) + self.rng.choice((0, 2, 4))} {street}",
                postcode=place["postcode"],
                point=tuple(self.rng.gauss(degrees, 0.0002) for degrees in place["point"]),
            )
        return None

    def written(self, place):
        record, shares, rng = self.contact_written(place), self.shares, self.rng
        if self.happens(shares.abbreviations):
            record["name"] = abbreviated(record["name"]).removeprefix("The ").replace("'", "")
        if self.happens(shares.spellings):
            record["name"] += f" {place['town']}"
        if self.happens(shares.changes):
            record["category"] = CATEGORIES(rng).lower()
        # Most fixes are within some 20 metres, and one in ten within some 300.
        error, decimals = 0.003 if self.happens(0.1) else 0.0002, rng.choice((4, 5, 6))
        for column, degrees in zip(("latitude", "longitude"), place["point"], strict=True):
            record[column] = f"{rng.gauss(degrees, error):.{decimals}f}"
        self.mistype(record, ("name", "street", "town"), ("postcode", "phone"))
        return record
