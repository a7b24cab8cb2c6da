"""Writes customers.csv and customers-truth.csv. Every person in them is made up.

    python examples/make_customers.py examples

A customer may have signed up several times, and typed something else each time. Relatives share a
surname, an address and often a phone, so they are easily mistaken for one customer.
"""

import csv
import datetime
import random
import sys
from pathlib import Path
from typing import NamedTuple

# A given name, and after a slash its short form.
GIVEN = """
Aisha Alan Alexander/Alex Alice Amelia Andrew/Andy Anna Anthony/Tony Arjun Benjamin/Ben Carmen
Catherine/Kate Charles/Charlie Chloë Christopher/Chris Daniel/Dan David/Dave Deborah/Debbie
Edward/Ted Eleanor/Ellie Elizabeth/Liz Emily Emma Fatima Fiona George Grace Hannah Hassan Helen
Ian Imran Isabel/Izzy Jack James/Jim Jennifer/Jenny Jessica/Jess John Jonathan/Jon José Joseph/Joe
Julia Karen Laura Leila Liam Lucy Margaret/Maggie Maria Mark Martin Matthew/Matt Mei Michael/Mike
Nadia Nicholas/Nick Oliver/Ollie Olivia Omar Patricia/Pat Paul Peter/Pete Priya Rachel
Rebecca/Becky Richard/Rick Robert/Bob Ruth Samuel/Sam Sarah Siân Simon Sophie Stephen/Steve
Susan/Sue Thomas/Tom Timothy/Tim Victoria/Vicky William/Bill Zoë
"""
SURNAMES = """
Adams Ahmed Ali Allen Bailey Baker Begum Bell Bennett Brown Campbell Carter Chen Clarke Collins
Cook Cooper Davies Edwards Evans Fernández Fisher Foster Graham Gray Green Hall Harris Hill Hughes
Hussain Jackson Jones Kaur Kelly Khan King Kowalski Lee Lewis MacDonald Marshall Mason Mitchell
Moore Morgan Morris Müller Murphy Nguyen Novak O'Brien O'Connor Okafor Owen Palmer Parker Patel
Phillips Price Reid Roberts Robinson Rossi Russell Scott Shah Shaw Silva Singh Smith Stewart
Taylor Thompson Turner Walker Walsh Ward Watson White Williams Wilson Wood Wright Young
"""
STREETS = """
Albert Alder Ash Beech Bridge Castle Cedar Chapel Church Elm Ferry Garden Grange Harbour Hazel
Highfield Kiln Larch Manor Maple Meadow Mill Oak Orchard Park Priory Quarry Rowan School Spring
Station Willow Windmill
"""
STREET_KINDS = {"Road": "Rd", "Street": "St", "Lane": "Ln", "Avenue": "Ave", "Close": "Cl"}
TOWNS = ["Bristol", "Cardiff", "Derby", "Exeter", "Glasgow", "Leeds", "Norwich", "Oxford", "York"]
DOMAINS = ["example.com", "example.net", "example.org"]
HOUSEHOLDS = 170


class Home(NamedTuple):
    number: int
    street: str
    kind: str
    town: str
    phone: str


class Person(NamedTuple):
    given: str
    surname: str
    born: datetime.date
    email: str
    home: Home


def make_home(rng: random.Random) -> Home:
    phone = f"07700 900{rng.randrange(1000):03}"  # a range that is kept for fiction
    street = rng.choice(STREETS.split()), rng.choice(list(STREET_KINDS))
    return Home(rng.randint(1, 120), *street, rng.choice(TOWNS), phone)


def make_household(rng: random.Random) -> list[Person]:
    surname, home, people = rng.choice(SURNAMES.split()), make_home(rng), []
    for given in rng.sample(GIVEN.split(), rng.choice([1, 1, 2, 2, 3])):
        born = datetime.date(1945, 1, 1) + datetime.timedelta(rng.randrange(22_000))
        first, last = (ascii_letters(name.split("/")[0]) for name in (given, surname))
        user = rng.choice([f"{first}.{last}", f"{first[0]}{last}", f"{first}{born:%y}"])
        people.append(Person(given, surname, born, f"{user}@{rng.choice(DOMAINS)}", home))
    return people


def ascii_letters(name: str) -> str:
    return name.lower().translate(str.maketrans("ëéâáü", "eeaau", "'"))


def with_typo(rng: random.Random, text: str) -> str:
    at = rng.randrange(1, len(text) - 1)
    swapped = text[:at] + text[at + 1] + text[at] + text[at + 2 :]
    return rng.choice([swapped, text[:at] + text[at + 1 :], text[:at] + text[at] + text[at:]])


def make_row(rng: random.Random, person: Person) -> dict[str, str]:
    """What a person typed on one occasion."""

    def sometimes(share: float) -> bool:
        return rng.random() < share

    home = make_home(rng) if sometimes(0.06) else person.home  # they have moved
    given = person.given.split("/")[-sometimes(0.3)]
    surname = with_typo(rng, person.surname) if sometimes(0.1) else person.surname
    name = f"{surname}, {given}" if sometimes(0.1) else f"{given} {surname}"
    street = with_typo(rng, home.street) if sometimes(0.08) else home.street
    kind = STREET_KINDS[home.kind] if sometimes(0.35) else home.kind
    phone = rng.choice([home.phone, home.phone.replace(" ", ""), f"+44 {home.phone[1:]}"])
    born = f"{person.born:%d %b %Y}" if sometimes(0.2) else str(person.born)
    return {
        "name": name.upper() if sometimes(0.08) else name,
        "email": rng.choice(["", "", "n/a"]) if sometimes(0.35) else person.email,
        "phone": "" if sometimes(0.2) else phone,
        "address": f"{home.number} {street} {kind}",
        "town": "" if sometimes(0.05) else home.town,
        "born": "" if sometimes(0.35) else born,
    }


def write_customers(folder: Path, seed: int = 0) -> None:
    rng = random.Random(seed)
    people = [person for _ in range(HOUSEHOLDS) for person in make_household(rng)]
    rows = [
        (number, make_row(rng, person))
        for number, person in enumerate(people)
        for _ in range(rng.choice([1, 1, 1, 1, 2, 2, 3]))
    ]
    rng.shuffle(rows)
    truth = [{"id": row, "cluster_id": number} for row, (number, _) in enumerate(rows)]
    for name, table in ("customers", [row for _, row in rows]), ("customers-truth", truth):
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(table[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(table)


if __name__ == "__main__":
    write_customers(Path(sys.argv[1]))
