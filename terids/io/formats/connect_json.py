"""Kafka Connect's JSON: the envelope of schema and payload, and the values of logical types."""

import base64
import datetime
import decimal
import functools
from collections.abc import Callable
from typing import Any

_Convert = Callable[[Any], Any]

_EPOCH = datetime.datetime(1970, 1, 1)
_DAY = 86_400 * 10**9
#: The nanoseconds in the unit of each logical type.
_SINCE_1970 = {
    "io.debezium.time.Date": _DAY,
    "io.debezium.time.Timestamp": 10**6,
    "io.debezium.time.MicroTimestamp": 10**3,
    "io.debezium.time.NanoTimestamp": 1,
    "org.apache.kafka.connect.data.Date": _DAY,
    "org.apache.kafka.connect.data.Timestamp": 10**6,
}
_SINCE_MIDNIGHT = {
    "io.debezium.time.Time": 10**6,
    "io.debezium.time.MicroTime": 10**3,
    "io.debezium.time.NanoTime": 1,
    "org.apache.kafka.connect.data.Time": 10**6,
}
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"


def has_envelope(message: Any) -> bool:
    return (
        isinstance(message, dict)
        and message.keys() == {"schema", "payload"}
        and isinstance(message["schema"], dict | None)
    )


class Payloads:
    """Takes messages out of their envelopes. Consecutive ones mostly share a schema."""

    def __init__(self) -> None:
        self._schema: Any = None
        self._convert: _Convert | None = None

    def of(self, message: Any) -> Any:
        """The payload, with dates, times and decimals as such. Raises ValueError if it cannot."""
        if not has_envelope(message):
            return message
        schema, payload = message["schema"], message["payload"]
        try:
            if schema != self._schema:
                self._convert, self._schema = schema and _converter(schema), schema
            return self._convert(payload) if self._convert and payload is not None else payload
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError) as error:
            raise ValueError(
                "its payload does not fit its schema. Write it with Kafka Connect's JsonConverter"
            ) from error


def time_since_1970(count: Any, unit: int) -> Any:
    """The time after ``count`` units of ``unit`` nanoseconds. None if it is outside the calendar.

    >>> str(time_since_1970(-3186, _DAY)), time_since_1970(2**63 - 1, 10**3)
    ('1961-04-12 00:00:00', None)
    """
    if type(count) is not int:
        return count
    try:
        return _EPOCH + datetime.timedelta(microseconds=count * unit // 1000)
    except OverflowError:  # PostgreSQL's infinity
        return None


def guess_time(count: Any) -> Any:
    """A date or timestamp without its schema. The size of the number tells the unit.

    >>> {str(guess_time(n)) for n in (19_000, 1641600000000, 1641600000000000)}
    {'2022-01-08 00:00:00'}
    """
    if type(count) is not int or 10**7 <= count < 3 * 10**7:  # such as 19610412
        return count
    units = (10**7, _DAY), (10**13, 10**6), (10**16, 10**3)
    return time_since_1970(count, next((unit for limit, unit in units if abs(count) < limit), 1))


def _converter(schema: dict[str, Any]) -> _Convert | None:
    """What converts a value of this schema that is not null, if anything in it needs that."""
    name = schema.get("name")
    if name in _SINCE_1970:
        return functools.partial(time_since_1970, unit=_SINCE_1970[name])
    if name in _SINCE_MIDNIGHT:
        return functools.partial(_time_of_day, unit=_SINCE_MIDNIGHT[name])
    if name == _DECIMAL:
        return lambda value: _decimal(value, schema["parameters"]["scale"])
    if name == _VARIABLE_DECIMAL:
        return lambda value: _decimal(value["value"], value["scale"])
    if schema.get("type") == "array" and (item := _converter(schema["items"])):
        return lambda values: [value if value is None else item(value) for value in values]
    fields = {f["field"]: convert for f in schema.get("fields", ()) if (convert := _converter(f))}
    if not fields:
        return None
    return lambda row: row | {k: f(row[k]) for k, f in fields.items() if row.get(k) is not None}


def _time_of_day(count: Any, unit: int) -> Any:
    if type(count) is not int or not 0 <= count * unit < _DAY:  # MySQL's TIME may be a duration
        return count
    return time_since_1970(count, unit).time()


def _decimal(value: Any, scale: Any) -> Any:
    if not isinstance(value, str):  # under decimal.format=numeric
        return value
    try:
        unscaled = int.from_bytes(base64.b64decode(value, validate=True), signed=True)
        sign, digits, _ = decimal.Decimal(unscaled).as_tuple()
        return decimal.Decimal((sign, digits, -int(scale)))
    except ValueError:
        raise ValueError(
            f"{value[:40]!r} is no decimal in base64 of scale {scale!r}, as its schema has it. "
            "Set decimal.handling.mode=string in the connector"
        ) from None
