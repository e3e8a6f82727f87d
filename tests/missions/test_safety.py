"""`[safety]` in the kinds whose own searches came without it."""

import pytest

import jaxform as jf


@pytest.mark.parametrize("example", ["slot-sequence", "sail-design", "tetrahedron-repair"])
def test_it_is_the_kinds_own_separation(example):
    safety = {"safety.min_separation_m": 7.0}
    own = {} if example == "slot-sequence" else {"min_separation_m": None}
    assert jf.load(example, own | safety).min_separation == 7
    with pytest.raises(jf.InputError, match=r"min_separation_m: \[safety\] gives it too"):
        jf.load(example, {"min_separation_m": 5.0, **safety})


@pytest.mark.parametrize("example", ["drag-phasing", "hybrid-one-burn", "sail-establishment"])
def test_passive_safety_is_refused_where_it_is_not_planned(example):
    assert jf.load(example, {"safety.min_separation_m": 7.0}).min_separation == 7
    with pytest.raises(jf.InputError, match=r"safety.passive_s: Only kind"):
        jf.load(example, {"safety": {"min_separation_m": 7.0, "passive_s": 100}})
