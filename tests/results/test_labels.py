from hypothesis import given
from hypothesis import strategies as st

from jblotto.results.labels import readable


def settings(numbers, code="c0de00", data=None):
    identity = {"class": "Rule", "numbers": numbers, "code": code, "data": data or repr(numbers)}
    return {"learner": "object:Rule", "objects": {"object:Rule": identity}}


def names(*records):
    return [record["learner"] for record in readable(records)]


def test_only_the_numbers_that_differ_are_shown_with_the_digits_that_it_takes():
    assert names(settings({"rate": 1 / 3, "depth": 2})) == ["Rule"]
    assert names(*(settings({"rate": rate, "depth": 2}) for rate in (1 / 3, 0.333351))) == [
        "Rule(rate=0.3333)",
        "Rule(rate=0.3334)",
    ]
    assert (
        names(*(settings({"rate": rate}) for rate in (0.1, 0.1000001)))[1] == "Rule(rate=0.1000001)"
    )


def test_objects_with_the_same_numbers_are_told_apart_by_their_digests():
    assert names(settings({}, data="aaaaaaaa"), settings({}, data="bbbbbbbb")) == [
        "Rule(data=aaaaaa)",
        "Rule(data=bbbbbb)",
    ]


def test_objects_that_share_their_arrays_share_a_mark_so_that_each_makes_one_line():
    records = [settings({"rate": rate}, data=f"{rate}{prior}") for prior in "ab" for rate in (1, 2)]
    for record, prior in zip(records, "aabb", strict=True):
        record["objects"]["object:Rule"]["arrays"] = prior
    lines = [record["learner"] for record in readable(records, hiding="learner.rate")]
    assert lines == ["Rule(data=a)", "Rule(data=a)", "Rule(data=b)", "Rule(data=b)"]


def test_a_result_of_the_first_release_names_its_object_by_its_class():
    assert names({"learner": "object:Rule"}, {"learner": "edge"}) == ["Rule", "edge"]


@given(st.lists(st.tuples(*[st.floats(allow_nan=False)] * 5), min_size=2, max_size=6, unique=True))
def test_different_objects_never_share_a_name(rows):
    records = [
        settings(dict(zip("abcde", row, strict=True)), data=f"{number:06}")
        for number, row in enumerate(rows)
    ]
    assert len(set(names(*records))) == len(rows)
