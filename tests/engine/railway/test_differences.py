from hypothesis import given
from hypothesis import strategies as st

from meetpass_engine.railway.differences import differing

snapshots = st.dictionaries(st.integers(0, 6), st.sampled_from([object() for _ in range(3)]))


@given(snapshots, snapshots)
def test_the_order_of_the_keys_does_not_matter(old, new):
    assert differing(old, new) == {key for key in {*old, *new} if old.get(key) is not new.get(key)}
