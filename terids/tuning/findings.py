"""What tuning found, in words and as JSON."""

from typing import Any

from terids.core.attribute import Attribute
from terids.core.settings import Settings, attributes_of
from terids.tuning.imputing import Imputing
from terids.tuning.tuner import Tuned

_REVIEW = "To improve the matches, answer some questions with `terids review`."
_MEASURE = (
    "Read some matches with `terids report`. To measure them, label a hundred pairs or so with yes "
    "or no, and tune again with --truth."
)


def method(settings: Settings) -> str:
    """The attributes, and how they are weighed."""
    attributes, one_to_one = attributes_of(settings), ", one-to-one" * settings.one_to_one
    if settings.prior is None:
        parts = ", ".join(f"{a.weight:g} × {a.name} ({_comparison(a)})" for a in attributes)
        return f"{parts}; above {settings.threshold:g}{one_to_one}."
    parts = ", ".join(f"{a.name} ({a.type or _comparison(a)})" for a in attributes)
    return f"An evidence model of {parts}; score above {settings.threshold:g}{one_to_one}."


def findings(tuned: Tuned) -> list[str]:
    """How accurate the settings are and, with an index, whether imputing helps."""
    return [_accuracy(tuned), *([_imputing(tuned.imputing)] if tuned.imputing else [])]


def placeholder_warnings(tuned: Tuned) -> list[str]:
    return [
        f"column {column!r} has {', '.join(f'{text[:60]!r} {n:,} times' for text, n in found)}: "
        "too often to be real. "
        + (
            "The config lists such placeholders under `nulls`, so they are missing values. Remove "
            "any that is real."
            if tuned.imputing is None
            else "To make them missing values, build the index and tune with --null."
        )
        for column, found in tuned.placeholders.items()
    ]


def as_object(tuned: Tuned) -> dict[str, Any]:
    """The object that ``--json`` prints. F-scores are in %."""
    accuracy, imputing = tuned.accuracy, tuned.imputing
    return {
        "f_score": accuracy.f_score and {"low": accuracy.f_score[0], "high": accuracy.f_score[1]},
        "method": "jaccard" if tuned.settings.prior is None else "evidence",
        "records": tuned.total,
        "placeholders": {column: dict(found) for column, found in tuned.placeholders.items()},
        "imputing": imputing
        and {"with": round(imputing.with_index, 1), "without": round(imputing.without, 1)},
        "message": " ".join(findings(tuned)),
    }


def _comparison(attribute: Attribute) -> str:
    kind = f"within {attribute.tolerance}" if attribute.tolerance else attribute.tokens
    return kind + ", IDF" * attribute.idf


def _accuracy(tuned: Tuned) -> str:
    accuracy, records = tuned.accuracy, f"Tuned on {tuned.records:,} records"
    if tuned.records < tuned.total:
        records += f" of {tuned.total:,}"
    basis = f"with {accuracy.answers:,} of your answers" if accuracy.answers else "without labels"
    if accuracy.f_score is None:
        advice = _MEASURE if accuracy.answers else f"{_MEASURE} {_REVIEW}"
        return f"{records}, {basis}. Cannot tell the F-score. {accuracy.doubt} {advice}"
    between = "{} to {}%".format(*accuracy.f_score)
    if accuracy.measured is None:
        return f"{records}, {basis}. F-score {between}: an estimate, not a measurement."
    return (
        f"{records}. F-score {accuracy.measured:.1f}% on pairs that it did not tune on "
        f"(over {accuracy.labelled:,} true pairs). Expect {between}."
    )


def _imputing(imputing: Imputing) -> str:
    trial = "" if imputing.is_labelled else "in a trial with values hidden, "
    scores = f"{trial}{imputing.with_index:.1f}% with the index and {imputing.without:.1f}% without"
    if imputing.is_harmful:
        return (
            f"Imputing hurts: {scores}. So the config leaves the index out, and gives imputed "
            "values no weight. An index helps most if it holds these entities, in every source's "
            "wording."
        )
    return f"Imputing {'helps' if imputing.is_helpful else 'makes no difference'}: {scores}."
