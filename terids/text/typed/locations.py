"""Points on the earth, as latitude and longitude."""

import math
import re

from terids.text.folding import ascii_digits
from terids.text.typed.form import MISSING_FORM, OPAQUE_FORM, TERM_SEPARATOR, Form
from terids.text.typed.layout import COORDINATE_OFFSET

_RADIUS_KM = 6371.0088
_SHARES = (1, 0.3, 0.1)  # of the tolerance: the distances at which tokens are made
_GRIDS = 4

_DECIMAL = r"[0-9]{1,3}(?:\.[0-9]+)?(?:e-[0-9]+)?"
_ANGLE = (
    rf"([-+−]?)({_DECIMAL})"
    rf"(?: ?°(?: ?({_DECIMAL}) ?['′’](?: ?({_DECIMAL}) ?(?:\"|”|['′’]{{2}}))?)?)?"
)
_LETTERS_LAST = re.compile(rf"{_ANGLE} ?([nsew]?)(?:[ ,;/|]+|(?<=[nsew])){_ANGLE} ?([nsew]?)")
_LETTERS_FIRST = re.compile(rf"([nsew]) ?{_ANGLE}[ ,;/|]*([nsew]) ?{_ANGLE}")
_DECIMAL_COMMAS = re.compile(r"([-+−]?[0-9]+),([0-9]+)(?:[ ;/|]|, )+([-+−]?[0-9]+),([0-9]+)")
_POINT = re.compile(r"(?:srid=4326;)?point[ ,]*[(\[]?([^ ,]+)[ ,]+([^ ,)\]]+)[)\]]?")
_LABELLED = re.compile(r"\b(lat|lon|lng)[a-z]*[\"']? ?[:=] ?[\"']?([-+]?[0-9.]+)")


def read_location(text: str) -> tuple[float, float] | None:
    """The latitude and longitude in a folded text, in degrees.

    >>> {read_location(text) for text in ("52.5, -1.25", "52°30'n 1°15'w", "point(-1.25 52.5)")}
    {(52.5, -1.25)}
    """
    if len(text) > 100:
        return None
    text = _latitude_first(" ".join(ascii_digits(text).split()))
    if found := _LETTERS_LAST.fullmatch(text):
        angles = [(found[5], *found.group(1, 2, 3, 4)), (found[10], *found.group(6, 7, 8, 9))]
    elif found := _LETTERS_FIRST.fullmatch(text):
        angles = [found.groups()[:5], found.groups()[5:]]
    else:
        return None
    if angles[0][0] in ("e", "w"):
        angles.reverse()
    if angles[0][0] in ("e", "w") or angles[1][0] in ("n", "s"):
        return None
    latitude, longitude = (_degrees(*angle) for angle in angles)
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 180 else None


def location_form(text: str, tolerance: float) -> Form:
    """The tokens are the 3-D cubes that hold the point, which works at the poles and at 180°.

    There are four grids, each shifted by a quarter of a cube's side. Each axis separates two points
    closer than that in at most one grid, so they share a cube in at least one.
    """
    if not (location := read_location(text)):
        return MISSING_FORM
    degrees = [round(angle, 5) + 0.0 for angle in location]  # to about a metre
    latitude, longitude = map(math.radians, degrees)
    ring = _RADIUS_KM * math.cos(latitude)
    point = ring * math.cos(longitude), ring * math.sin(longitude), _RADIUS_KM * math.sin(latitude)
    centimetres = [round(km * 1e5) for km in point]
    terms = []
    for share in _SHARES:
        x, y, z = (int(c // max(tolerance * share * 1e5, 1)) for c in centimetres)
        terms += [
            f"{share} {k} {(x + k) // _GRIDS} {(y + k) // _GRIDS} {(z + k) // _GRIDS}"
            for k in range(_GRIDS)
        ]
    fields = [c + COORDINATE_OFFSET for c in centimetres]
    return Form(str(centimetres), OPAQUE_FORM, terms=TERM_SEPARATOR.join(terms), fields=fields)


def _latitude_first(text: str) -> str:
    if found := _POINT.fullmatch(text):  # WKT and GeoJSON have the longitude first
        return f"{found[2]} {found[1]}"
    if len(labelled := sorted(_LABELLED.findall(text))) == 2 and labelled[0][0] == "lat":
        return f"{labelled[0][1]} {labelled[1][1]}"
    text = text.removeprefix("geo:").strip("()[] ")
    found = _DECIMAL_COMMAS.fullmatch(text)
    return found.expand(r"\1.\2 \3.\4") if found else text


def _degrees(letter: str, sign: str, degrees: str, minutes: str, seconds: str) -> float:
    size = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -size if letter in ("s", "w") or sign in ("-", "−") else size
