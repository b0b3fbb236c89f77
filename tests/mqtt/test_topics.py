"""Merging topic filters that overlap."""

from itertools import product

from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from nightflow_drivers.mqtt.topics import without_overlap

FILTERS = st.builds(
    lambda levels, end: "/".join([*levels, end]),
    st.lists(st.sampled_from("ab+"), max_size=2),
    st.sampled_from("ab+#"),
)
TOPICS = ["/".join(levels) for n in (1, 2, 3) for levels in product(["a", "b", "$c"], repeat=n)]


@given(st.lists(FILTERS, max_size=5))
def test_each_wanted_topic_matches_exactly_one_subscription(filters):
    merged = without_overlap(filters)
    for topic in TOPICS:
        wanted = [topic_matches_sub(each, topic) for each in filters]
        assert any(wanted) <= sum(topic_matches_sub(each, topic) for each in merged) <= 1
