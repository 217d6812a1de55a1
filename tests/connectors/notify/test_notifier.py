import json
from contextlib import closing

import pytest

from connectors.config.sections.kafka import KafkaSettings
from connectors.config.sections.notify import NotifySettings
from connectors.kafka.connect import open_broker
from connectors.kafka.interface import Partition
from connectors.kafka.memory import MemoryBroker
from connectors.kafka.topics import ensure_topics
from connectors.monitoring.health import Health
from connectors.monitoring.metrics import Metrics
from connectors.notify import notifier
from connectors.notify.payloads import AlertMessage
from connectors.notify.webhook import NotDelivered, Webhook
from engine.base.errors import InputError
from tests.connectors.kafka.helpers import CLIENTS, eventually, put
from tests.connectors.notify.helpers import alerts, endpoint

KAFKA = KafkaSettings()
TOPIC = KAFKA.topic("alerts")


@pytest.fixture
def hook(monkeypatch):
    monkeypatch.setattr(notifier, "FIRST_RETRY_SECONDS", 0.01)
    with endpoint() as started:
        yield started


@pytest.fixture
def broker():
    ensure_topics(memory := MemoryBroker(), KAFKA)
    return memory


def notifying(broker, hook, kafka=KAFKA, metrics=None, **settings):
    return notifier.notifying(
        broker, kafka, NotifySettings(url=hook.url, **settings), metrics or Metrics(Health())
    )


def symbols(hook):
    return [alert["symbol"] for alert in hook.taken]


def test_every_failure_is_retried_in_order_and_the_address_is_never_logged(broker, hook, caplog):
    hook.answers = [500, None, 302, 400, 200, 503]
    put(broker, TOPIC, [*alerts("A"), b"not an alert", *alerts("B", "C")])
    with notifying(broker, hook):
        eventually(lambda: len(hook.taken) == 3)
    assert hook.taken == [json.loads(alert) for alert in alerts("A", "B", "C")]
    keys = [headers["Idempotency-Key"] for headers in hook.tried]
    assert (len(set(keys[:5])), len(set(keys))) == (1, 3)
    assert "answered 500" in caplog.text and "s3cret" not in caplog.text


@pytest.mark.parametrize("client", CLIENTS)
def test_alerts_outlive_a_dead_webhook_and_a_restart(kafka_settings, client, hook):
    kafka, metrics = kafka_settings.model_copy(update={"client": client}), Metrics(Health())
    with closing(open_broker(kafka)) as broker:
        ensure_topics(broker, kafka, ["alerts"])
        put(broker, kafka.topic("alerts"), alerts("A", "B", "C"))
        hook.answers, hook.usual = [200], 503
        with notifying(broker, hook, kafka, metrics):
            eventually(lambda: len(hook.tried) > 2 and b"riskfeed_unsent_alerts 2.0" in metrics.exposition())
        hook.usual = 200
        with notifying(broker, hook, kafka):  # it ends at once, and so has only its last moments
            pass
        assert symbols(hook) == ["A", "B", "C"]
        assert broker.committed_offsets(kafka.group, [Partition(kafka.topic("alerts"), 0)]) == {}


def test_an_outage_or_a_second_worker_repeats_nothing(broker, hook, caplog):
    hook.usual = 503
    put(broker, TOPIC, alerts("A", "B"))
    with notifying(broker, hook):
        eventually(lambda: hook.tried)
        broker.away, hook.usual = True, 200
        eventually(lambda: "will try again" in caplog.text)
        broker.away = False
        eventually(lambda: len(hook.taken) == 2)
        with notifying(broker, hook):
            put(broker, TOPIC, alerts("C"))
            eventually(lambda: len(hook.taken) == 3)
    assert symbols(hook) == ["A", "B", "C"]


def test_slack_gets_a_burst_in_few_posts_and_a_symbol_cannot_mention_anyone(broker, hook):
    put(broker, TOPIC, alerts("<!channel>&", *map(str, range(29))))
    with notifying(broker, hook, format="slack"):
        eventually(lambda: len(hook.taken) == 2)
    lines = [line for post in hook.taken for line in post["text"].split("\n")]
    assert (len(lines), lines[0]) == (30, "2023-11-14T22:13:20Z var_breach: &lt;!channel&gt;&amp; fell")


def test_a_login_in_the_address_and_retry_after_are_honoured(hook):
    hook.usual = 429
    with pytest.raises(NotDelivered) as raised:
        Webhook(NotifySettings(url=hook.url.replace("//", "//Aladdin:open%20sesame@"))).post(
            [AlertMessage.model_validate_json(alerts("A")[0])]
        )
    assert raised.value.retry_after == 7
    assert hook.tried[0]["Authorization"] == "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="  # RFC 7617's example


@pytest.mark.parametrize(
    "url", ["hook/s3cret", "ftp://h/s3cret", "http:///s3cret", "http://h:s3cret/", "http://h/s3cret x"]
)
def test_a_wrong_address_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match=r"notify\.url") as raised:
        Webhook(NotifySettings(url=url))
    assert "s3cret" not in str(raised.value)
