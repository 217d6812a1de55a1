import json

from connectors.notify.payloads import PAYLOAD_FORMATS, AlertMessage
from tests.connectors.notify.helpers import alerts


def feed_alerts():
    of_symbol = alerts("A", kind="feed", level=None, state="raised", message="A is late")
    of_desk = alerts(None, None, id=["one", "two"], kind="feed", level=None, message="look at the feed")
    return [*of_symbol, *of_desk]


def body(name, *values):
    return PAYLOAD_FORMATS[name].body([AlertMessage.model_validate_json(value) for value in values])


def test_feed_alerts_are_posted_with_or_without_a_symbol():
    assert [body("json", value) for value in feed_alerts()] == [json.loads(each) for each in feed_alerts()]
    lines = body("slack", *feed_alerts())["text"].splitlines()
    assert [line.split(" ", 1)[1] for line in lines] == ["feed: A is late", *["feed: look at the feed"] * 2]


def test_alertmanager_pages_for_each_fault_of_the_whole_feed_and_warns_of_one_symbol():
    labels = [entry["labels"] for entry in body("alertmanager", *feed_alerts())]
    assert [(each["severity"], each.get("symbol")) for each in labels] == [
        ("warning", "A"),
        ("critical", None),
        ("critical", None),
    ]
    assert labels[1] != labels[2] and {each["alertname"] for each in labels} == {"riskfeed_feed"}
