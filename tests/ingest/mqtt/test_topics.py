from itertools import product

import pytest
from paho.mqtt.client import topic_matches_sub

from ingest.mqtt.topics import common_filter, route


def joined(levels, lengths):
    return ["/".join(each) for length in lengths for each in product(levels, repeat=length)]


def test_the_common_filter_matches_what_both_filters_match():
    topics = joined("ab", [1, 2, 3])
    filters = [each for each in joined("ab+#", [1, 2, 3]) if "#/" not in each]
    matched = {each: {t for t in topics if topic_matches_sub(each, t)} for each in filters}
    for first, second in product(filters, repeat=2):
        assert matched.get(common_filter(first, second), set()) == matched[first] & matched[second]


@pytest.mark.parametrize(
    ("reads_topic", "topic", "reader"),
    [
        ("clinic/reads/+", "clinic/reads/hall", "hall"),
        ("clinic/reads/#", "clinic/reads/east/hall", "east/hall"),
        ("/+/data", "/FX9600/data", "FX9600"),
        ("rfid/hall", "rfid/hall", "hall"),
    ],
)
def test_the_wildcards_name_the_reader(reads_topic, topic, reader):
    assert route({"stages": "clinic/stages", "reads": reads_topic}, topic) == ("reads", reader)
