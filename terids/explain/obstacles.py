"""The reasons why a pair is not a match, in words."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

from terids.core.batch import has_key
from terids.core.settings import Settings, span_of
from terids.explain.excerpt import Excerpt, RankedPair, RecordName
from terids.explain.waterfall import Waterfall
from terids.matching.blocking import NOTHING_SHARED
from terids.matching.evidence_model import EvidenceModel
from terids.similarity.levels import STEPS_PER_BIT
from terids.similarity.measure import EPSILON

#: By record and stream: the partner that one-to-one chose there, and the pair's rank.
Partners = Mapping[tuple[RecordName, str], tuple[RecordName, float]]


class Obstacle(NamedTuple):
    kind: Literal[
        "stream",
        "window",
        "partition",
        "decision",
        "must_agree",
        "score",
        "blocking",
        "topic",
        "threshold",
        "min_similarity",
        "probability",
        "one-to-one",
    ]
    message: str


class Probabilities(NamedTuple):
    """That a pair is on topic, that its similarity is above ρ, and that both hold."""

    on_topic: float
    similar: float
    both: float


def partners_of(matches: Iterable[RankedPair]) -> Partners:
    """`Partners` from the matches of a one-to-one run."""
    partners = {}
    for rank, (left, right) in matches:
        partners[left, right.stream] = right, rank
        partners[right, left.stream] = left, rank
    return partners


def of_comparison(
    excerpt: Excerpt, earlier: int, later: int, settings: Settings
) -> Iterator[Obstacle]:
    """The obstacles that keep two records from being compared at all."""
    names, (keys, *_), window_start, *_ = excerpt
    stream = names[earlier].stream
    if keys.stream[earlier] == keys.stream[later] and not settings.dedupe:
        yield Obstacle("stream", "Records of one stream are compared only with --dedupe.")
    elif keys.stream[earlier] == keys.stream[later] and stream in settings.reference:
        yield Obstacle("stream", "A reference is not compared with itself.")
    if (key_hashes := excerpt.batch.key_hashes) is not None:
        ours, theirs = both = key_hashes[[earlier, later]]
        if ours != theirs or not has_key(both).all():
            problem = "They differ in" if has_key(both).all() else "They do not both have"
            message = f"{problem} {settings.partition_by}, so --partition-by keeps them apart."
            yield Obstacle("partition", message)
    span, start = span_of(settings, stream), window_start[later, keys.stream[earlier]]
    expired = f"{names[earlier]} had left the window when {names[later]} came."
    if span.kind == "count" and keys.seq[earlier] < start:
        needed = span.size + start - keys.seq[earlier]
        yield Obstacle("window", f"{expired} They would meet with --window {needed}.")
    elif span.kind == "time" and keys.time[earlier] < start:
        seconds = (keys.time[later] - keys.time[earlier]) / 1e6
        yield Obstacle("window", f"{expired} They are {seconds:,.15g} s apart.")


def of_model(
    waterfall: Waterfall, blocking: tuple[float, bool], model: EvidenceModel, settings: Settings
) -> Iterator[Obstacle]:
    """``blocking`` is the rarity of the shared tokens in bits, and whether a key is shared."""
    shared_bits, shares_a_key = blocking
    if waterfall.weight <= waterfall.threshold + EPSILON:
        yield Obstacle(
            "score",
            f"Their score, {waterfall.score:g}, is not above --threshold {settings.threshold:g}. "
            f"They lack {abs(waterfall.threshold - waterfall.weight):.2f} bits.",
        )
    if shared_bits == NOTHING_SHARED:
        yield Obstacle("blocking", "They share no token, so they are not a candidate.")
    elif round(shared_bits * STEPS_PER_BIT) < model.blocking:
        yield Obstacle(
            "blocking",
            f"The tokens that they share have {shared_bits:.2f} bits of rarity, and a candidate "
            f"needs blocking = {settings.blocking:g}.",
        )
    elif not shares_a_key:
        yield Obstacle(
            "blocking", "They agree in none of the blocking_keys, so they are not a candidate."
        )


def of_topic(on_topic: float, settings: Settings) -> Iterator[Obstacle]:
    if on_topic == 0:
        yield Obstacle("topic", f"Neither holds a topic: {', '.join(settings.topics)}.")
    elif settings.topics and on_topic <= settings.min_probability + EPSILON:
        unlikely = f"An imputed value holds a topic with probability {on_topic:.6g}"
        yield Obstacle("topic", f"{unlikely}, {_too_low(settings)}.")


def of_probability(chance: Probabilities, similarity: float, settings: Settings) -> list[Obstacle]:
    """Why the probability is too low: the topic, the similarity, or only the two together."""
    if chance.both > settings.min_probability + EPSILON:
        return []
    obstacles, too_low = list(of_topic(chance.on_topic, settings)), _too_low(settings)
    rho = f"--threshold {settings.threshold:g}"
    if settings.prior is not None:
        rho = f"min_similarity = {settings.min_similarity:g}"
    if chance.similar == 0:
        message = f"Their similarity, {similarity:.6g}, is not above {rho}."
        obstacles.append(
            Obstacle("threshold" if settings.prior is None else "min_similarity", message)
        )
    elif chance.similar <= settings.min_probability + EPSILON:
        message = f"They are above {rho} with probability {chance.similar:.6g}, {too_low}."
        obstacles.append(Obstacle("probability", message))
    message = f"The probability that they are both similar and on topic is {too_low}."
    return obstacles or [Obstacle("probability", message)]


def of_one_to_one(
    left: RecordName, right: RecordName, partners: Partners, settings: Settings
) -> Iterator[Obstacle]:
    for name, other in ((left, right), (right, left)):
        partner, rank = partners.get((name, other.stream), (other, 0.0))
        if partner != other:
            at = f"similarity {rank:g}" if settings.prior is None else f"{rank:+.2f} bits"
            yield Obstacle("one-to-one", f"{name} went to {partner}, at {at}.")


def _too_low(settings: Settings) -> str:
    return f"not above --min-probability {settings.min_probability:g}"
