"""Explanations checked against the oracle, and the highlighting of tokens in their text."""

from collections import Counter
from dataclasses import replace
from itertools import combinations

import pytest

from support.cases import random_case, with_model, write_csv
from support.entity_cases import with_rules
from support.oracle_values import value_of, written
from support.product import expected, index_of, settings_of
from terids.core.attribute import Attribute
from terids.core.ragged import Texts
from terids.core.settings import Settings
from terids.explain.explainer import Explainer
from terids.explain.highlighting import fragments, spellings, token_spans, tokens_of
from terids.explain.obstacles import partners_of
from terids.explain.repeatable_run import RepeatableRun
from terids.io.read_options import ReadOptions
from terids.io.sources import parse_sources
from terids.text.tokens import Tokeniser


def tokens_and_spans(text, attribute):
    tokens = tokens_of(Tokeniser([attribute])([[Texts.of([text])]]).values, 0)
    return tokens, token_spans(text, attribute, tokens)


@pytest.mark.filterwarnings("ignore::terids.InputWarning")
def test_a_pair_has_no_obstacle_exactly_if_the_oracle_reports_it(tmp_path):
    kinds, unequal = Counter(), 0
    for seed in range(66):
        case = random_case(seed, 6, entities=False, changelog=False)
        if seed >= 30:
            case = with_model(case, seed)
        if seed >= 60:
            case = replace(case, blocking=0, blocking_keys=[[case.attributes[0]["name"]]])
        if seed % 30 >= 20:
            case = with_rules(case, seed, tmp_path, entities=False, cohesion=0)
        index = index_of(case)
        sources = parse_sources(case.write(tmp_path)[: len(case.streams)])
        with RepeatableRun(sources, settings_of(case), ReadOptions(), index) as run:
            found = list(run.matches(print))
            excerpt = run.excerpt({(name, seq) for name in case.streams for seq in range(6)})
        explainer = Explainer(excerpt, run.settings, index)
        partners = partners_of(found) if case.one_to_one else None
        matches = {
            (e["left_stream"], e["left_seq"], e["right_stream"], e["right_seq"]): e
            for e in expected(case, index).events
        }
        for one, other in combinations(excerpt.names, 2):
            explanation = explainer.explain(other, one, partners)
            match = matches.get((*explanation.left[:2], *explanation.right[:2]))
            assert bool(match) != bool(explanation.obstacles), (seed, explanation)
            parts = sum(comparison.contribution for comparison in explanation.comparisons)
            assert parts == pytest.approx(explanation.similarity, abs=1e-6)
            for score in ("probability", "similarity") if match else ():
                assert getattr(explanation, score) == pytest.approx(match[score], abs=1.5e-6)
            if match and case.prior is not None:
                assert explanation.waterfall.score == pytest.approx(match["score"], abs=1.5e-6)
            kinds.update([obstacle.kind for obstacle in explanation.obstacles] or ["match"])
            unequal += any("blocking_keys" in o.message for o in explanation.obstacles)
    every = {"match", "stream", "window", "topic", "threshold", "probability", "one-to-one"}
    assert set(kinds) == every | {"score", "blocking", "min_similarity", "must_agree", "decision"}
    assert unequal


def test_the_words_found_in_a_text_are_all_its_words():
    rows = [row for seed in range(6) for row in random_case(seed, imputed=True).repository]
    texts = {text for row in rows for text in written(row, {"name": "title"}, None, ())}
    assert len(texts) > 100
    for text in texts:
        tokens, spans = tokens_and_spans(text, Attribute("x"))
        assert frozenset().union(*(span.tokens for span in spans)) == tokens, text
        assert len(spellings(text, spans)) == len(value_of([text], {}).words), text


@pytest.mark.parametrize(
    ("ours", "theirs", "tokens", "marked"),
    [
        ("Red caf&eacute;, (old)", "CAFE\u0301 red", "words", "Red caf&eacute;, ([old])"),
        ("1997.0", "1997", "words", "1997.0"),
        ("nan null bread", "nan bread", "words", "nan [null] bread"),
        ("東京都庁", "東京都", "words", "東京都[庁]"),
        ("हिन्दी भाषा", "भाषा", "words", "[हिन्दी] भाषा"),
        ("Easy-Share C813", "easyshare c913", "3-grams", "Easy-Share C[813]"),
        ("ab", "abc", "3-grams", "[ab]"),
    ],
)
def test_differences_are_marked_in_the_text_as_written(ours, theirs, tokens, marked):
    attribute = Attribute("x", tokens=tokens)
    _, spans = tokens_and_spans(ours, attribute)
    runs = fragments(ours, spans, tokens_and_spans(theirs, attribute)[0])
    assert "".join(f"[{text}]" if mark == "differs" else text for text, mark in runs) == marked


@pytest.mark.parametrize(
    ("settings", "ours", "theirs", "marked"),
    [
        ({"type": "name"}, "Quill, Ines M", "ines quill", "Quill, Ines [M]"),
        ({"type": "name", "synonyms": [["ann", "nan"]]}, "Nan Quill", "Ann Quil", "Nan [Quill]"),
        ({"type": "date"}, "7 March 1984", "1984-03-07", "7 March 1984"),
        ({"type": "date"}, "1984-3-8", "1984-03-07", "1984-3-[8]"),
        ({"type": "phone"}, "(020) 7946 0018", "020-7946-0019", "(020) 7946 001[8]"),
        ({"type": "code"}, "AB1 2CD", "ab12xd", "AB1 2[C]D"),
        ({"type": "code"}, "AB1 2CD", "ZZ9 2CD", "[AB1] 2CD"),
        ({"type": "address"}, "12 Kiln St", "14 Kiln Street", "[12] Kiln St"),
        ({"type": "location"}, "52.52, 13.40", "52.53, 13.40", "[52.52, 13.40]"),
        ({"stop_words": ["ltd"]}, "Kiln Works Ltd", "Kiln", "Kiln [Works] Ltd"),
        ({}, "Søren Quill", "Soren Venn", "Søren [Quill]"),
    ],
)
def test_a_typed_value_is_marked_by_word_or_character(tmp_path, settings, ours, theirs, marked):
    path = write_csv(tmp_path / "a.csv", [{"id": 1, "x": ours}, {"id": 2, "x": theirs}])
    given = Settings(attributes=[Attribute("x", **settings)], dedupe=True)
    with RepeatableRun(parse_sources([str(path)]), given, ReadOptions(), None) as run:
        excerpt = run.excerpt({("a", 0), ("a", 1)})
    [comparison] = Explainer(excerpt, run.settings, None).explain(*excerpt.names).comparisons
    runs = comparison.left.fragments
    assert "".join(f"[{text}]" if mark == "differs" else text for text, mark in runs) == marked
