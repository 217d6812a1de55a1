"""Makes kafka-python's clients, and translates its errors into ours."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaConsumer, errors
from kafka.consumer.fetcher import Fetcher
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from connectors.config.sections.kafka import KafkaSettings
from connectors.kafka import security
from connectors.kafka.interface import BrokerError, Fenced, Unavailable
from connectors.kafka.remote import CLIENT_ID, SESSION_REFUSED
from connectors.kafka.timeouts import RECONNECT_BACKOFF_MAX_MS, RETRY_BACKOFF_MS, request_ms

_LOGIN = (
    errors.SaslAuthenticationFailedError,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
)
_STALE = (errors.CommitFailedError, errors.IllegalGenerationError, errors.RebalanceInProgressError)
_REFUSED = (
    errors.AuthorizationError,
    errors.InvalidRecordError,
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.InvalidTransactionTimeoutError,
    errors.IncompatibleBrokerVersion,
    errors.UnsupportedVersionError,
)


class _LoginAware(KafkaConnectionManager):
    """A connection manager that ends a bootstrap whose login is refused.

    The library would retry the login, and then report a timeout.
    """

    _refusal: Exception | None = None

    def get_connection(self, *given: Any, **options: Any) -> Any:
        if self.bootstrapped:
            return super().get_connection(*given, **options)
        if self._refusal:
            raise self._refusal
        connection = super().get_connection(*given, **options)
        connection.init_future.add_errback(self._note)
        return connection

    def _note(self, error: Exception) -> None:
        if isinstance(error, _LOGIN):
            self._refusal = error

    async def _build_transport(self, *given: Any, **options: Any) -> Any:
        """Keep the bytes that come with the end of a stream, such as a refusal. The library drops them."""
        transport = await super()._build_transport(*given, **options)
        receive = transport._sock_recv

        def data_first() -> tuple[bytes, Exception | None]:
            data, error = receive()
            return data, None if data else error  # the next read meets the end again

        transport._sock_recv = data_first
        return transport


class _CompactionAware(Fetcher.PartitionRecords):
    """Fetched records that pass over a transaction marker of which compaction has left only the header.

    The library would raise at such a marker.
    """

    def _contains_abort_marker(self, batch: Any) -> bool:
        return batch.is_control_batch and any(record.abort for record in batch)


class Connection:
    """A factory of kafka-python clients that share one address, login and set of timeouts."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self._config = {
            "bootstrap_servers": settings.bootstrap_servers.split(","),
            "client_id": CLIENT_ID,
            "bootstrap_timeout_ms": round(1000 * settings.timeout_seconds),
            "request_timeout_ms": request_ms(settings),
            "retry_backoff_ms": RETRY_BACKOFF_MS,
            "reconnect_backoff_max_ms": RECONNECT_BACKOFF_MAX_MS,
            "security_protocol": settings.security_protocol,
            "ssl_context": security.tls_context(settings),
            "sasl_mechanism": settings.sasl_mechanism if settings.uses_sasl else None,
            "sasl_plain_username": settings.username,
            "sasl_plain_password": security.password(settings),
        }

    def make(self, kind: type, **config: Any) -> Any:
        """Return a new client of the class `kind`, with `config` on top of the shared settings.

        A constructor that fails leaves its network thread running, so that thread is closed here.
        """
        networks: list[KafkaNetClient] = []

        def network(**given: Any) -> KafkaNetClient:
            selector = NetworkSelector(**given)
            networks.append(KafkaNetClient(selector, _LoginAware(selector, **given)))
            return networks[-1]

        with translated():
            try:
                return kind(**self._config | config, kafka_client=network)
            except BaseException:
                for each in networks:
                    each.close()
                raise

    def consumer(self, **config: Any) -> KafkaConsumer:
        safe = {
            "isolation_level": "read_committed",
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "allow_auto_create_topics": False,
            "metrics_enabled": False,
        }
        consumer = self.make(KafkaConsumer, **safe | config)
        consumer._fetcher.PartitionRecords = _CompactionAware
        return consumer


@contextmanager
def translated(otherwise: type[BrokerError] = BrokerError) -> Iterator[None]:
    """Raise kafka-python's errors as `BrokerError` or one of its subclasses.

    `otherwise` is for errors of no known kind: the library wraps many in a plain KafkaError.
    """
    try:
        yield
    except errors.KafkaError as error:
        cause = next((part for part in error.args if isinstance(part, errors.KafkaError)), error)
        text = " ".join(str(cause).split())[:300]
        if isinstance(cause, _LOGIN):
            raise BrokerError(security.LOGIN_REFUSED) from None
        if isinstance(cause, errors.InvalidSessionTimeoutError):
            raise BrokerError(SESSION_REFUSED) from None
        if isinstance(cause, _REFUSED) or "AuthorizationFailed" in text:
            raise BrokerError(f"the broker refused: {text}") from None
        if isinstance(cause, (*_STALE, errors.UnknownMemberIdError)):
            raise Fenced(text) from None
        raise (Unavailable if cause.retriable else otherwise)(text) from None
