import pytest

from engine.base.clock import DAY
from tests.connectors.service.flood import SYMBOLS, peak_of_a_run, send_days, send_flood
from tests.connectors.service.helpers import T0


@pytest.mark.slow
def test_30000_one_tick_symbols_pass_and_retire_under_4_gib(on_kafka):
    desk = on_kafka("http.port=0", "calendar=24/7", "risk.retire_after=3", "workers=0", usual=())
    send_flood(desk)
    send_days(desk, [0, 1])
    peak_of_a_run(desk)
    outputs = [desk.partition("risk", number) for number in range(desk.partitions)]
    assert sum(desk.broker.end_offsets(outputs).values()) >= 2 * SYMBOLS
    send_days(desk, range(2, 9))
    peak_of_a_run(desk)  # from the snapshot
    assert sum(desk.broker.end_offsets(outputs).values()) < 6 * SYMBOLS
    checkpoint = desk.checkpoints()[0]
    assert checkpoint.published_until > T0 + 8 * DAY
    assert sum(desk.broker.end_offsets([desk.partition("rejected", n) for n in range(4)]).values()) == 0
