"""The MQTT client. All that reaches beneath aiomqtt into paho is in this one module.

By itself aiomqtt acknowledges a message as soon as it has queued it, and a full queue drops messages and
still acknowledges them. A `Session` acknowledges only when told to, and can stop reading instead.
"""

import asyncio
import contextlib
import io
import socket
import struct
from collections.abc import Callable, Coroutine, Iterable, Sequence
from typing import Any, NamedTuple

import aiomqtt
import paho.mqtt.client as paho

from meetpass.settings import MqttSettings

_READ_BYTES = 65_536
_PUBACK = struct.Struct("!BBH")


def make_client(settings: MqttSettings) -> aiomqtt.Client:
    """A client with a clean session. Raises InputError for a bad password file or certificate."""
    return _Client(**_arguments(settings))


def is_cancelled() -> bool:
    """Whether this task is cancelled, which aiomqtt's `wait_for` can swallow before Python 3.12."""
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0


def _arguments(settings: MqttSettings) -> dict[str, Any]:
    address = settings.address
    return {
        "hostname": address.host,
        "port": address.port,
        "username": settings.username,
        "password": settings.read_password(),
        "tls_context": settings.tls_context(),
        "transport": "websockets" if address.websocket_path else "tcp",
        "websocket_path": address.websocket_path,
        "keepalive": settings.keepalive_s,
        "socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    }


class _Client(aiomqtt.Client):
    def _on_socket_open(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if isinstance(sock, paho._WebsocketWrapper):
            _mend_control_frames(sock)
        super()._on_socket_open(client, userdata, sock)


def _mend_control_frames(websocket: Any) -> None:
    """paho answers a WebSocket ping unmasked, for which a server must hang up (RFC 6455, section 5.1).

    It also writes the answer at once, even in the middle of a frame that is half sent.
    """
    create = websocket._create_frame

    def masked(opcode: int, data: bytearray, do_masking: int = 1) -> bytearray:
        frame: bytearray = create(opcode, data)
        if do_masking or not websocket._sendbuffer:
            return frame
        websocket._sendbuffer.extend(frame)
        return bytearray()

    websocket._create_frame = masked


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    """The broker had it in store, and sent it because of a new subscription."""
    receipt: int | None
    """What to acknowledge. None at QoS 0."""
    session: "Session"


class Session(_Client):
    """One connection. Without a `client_id` the broker keeps nothing for it once it has gone.

    Every system call gives up the interpreter lock, and a planning thread makes the wait for it long. So
    messages are read, and acknowledged, many to a call.
    """

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str | None,
        will: tuple[str, bytes] | None,
        on_delivery: Callable[[Delivery], None],
        on_sent: Callable[[int], None] = lambda number: None,
    ) -> None:
        super().__init__(
            **_arguments(settings),
            identifier=client_id,
            clean_session=client_id is None,
            will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
            max_inflight_messages=0,
        )
        self._deliver, self._sent = on_delivery, on_sent
        self._unread = io.BytesIO()
        self._unread_bytes = 0
        self._paused = False
        self._client.manual_ack_set(True)
        self._client.disable_logger()
        if settings.address.websocket_path is None:
            self._receive = self._client._sock_recv
            self._client._sock_recv = self._buffered_receive  # type: ignore[method-assign]

    def send(self, topic: str, payload: bytes, *, retain: bool) -> int:
        """Queue a message at QoS 1. `on_sent` gets the returned number once the broker has the message."""
        return self._client.publish(topic, payload, qos=1, retain=retain).mid

    def acknowledge(self, receipts: Iterable[int]) -> None:
        """Does nothing once the connection has gone: the broker sends those messages again."""
        packets = b"".join(_PUBACK.pack(paho.PUBACK, 2, receipt) for receipt in receipts)
        if packets and self._client.socket() is not None:
            self._client._packet_queue(paho.PUBACK, packets, 0, 1)

    async def subscribe_to(self, topics: Sequence[str], briefly: Sequence[str] = ()) -> None:
        """At QoS 1. Those in `briefly` give only their retained messages, and the broker may refuse them."""
        granted = await self.subscribe([(topic, 1) for topic in topics] + [(topic, 0) for topic in briefly])
        for topic, code in zip(topics, granted, strict=False):
            if getattr(code, "value", code) not in (0, 1):
                raise aiomqtt.MqttError(f"the broker refuses a subscription to {topic}")
        if briefly:
            await self.unsubscribe(list(briefly))

    def flush(self) -> None:
        """Write what is queued, without waiting for the event loop to come round."""
        if self._client.socket() is not None:
            self._guarded(self._client.loop_write)
        if (sock := self._client.socket()) is not None and self._client.want_write():
            self._loop.add_writer(sock.fileno(), self.flush)

    def pause_reading(self) -> None:
        if not self._paused and (sock := self._client.socket()) is not None:
            self._paused = True
            self._loop.remove_reader(sock.fileno())

    def resume_reading(self) -> None:
        if self._paused:
            self._paused = False
            self._watch_socket()
            self._loop.call_soon(self._read)

    async def lost(self) -> None:
        """Raises once the connection has gone."""
        await asyncio.wait([self._disconnected])
        raise aiomqtt.MqttError(str(self._disconnected.exception() or "disconnected"))

    async def unless_lost(self, exchange: Coroutine[Any, Any, None]) -> None:
        """Await an exchange with the broker, but raise at once if the connection goes meanwhile."""
        task = asyncio.create_task(exchange)
        try:
            await asyncio.wait([task, self._disconnected], return_when=asyncio.FIRST_COMPLETED)
            await (task if task.done() else self.lost())
        finally:
            task.cancel()

    def hang_up(self) -> None:
        """Close with a goodbye, so that the broker discards the will."""
        self._client.disconnect()
        self.flush()

    def abandon(self) -> None:
        """Close without a goodbye, so that the broker publishes the will."""
        with contextlib.suppress(OSError):
            self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()

    def _watch_socket(self) -> None:
        if (sock := self._client.socket()) is not None:
            self._loop.add_reader(sock.fileno(), self._read)

    def _read(self) -> None:
        # What is buffered here or by TLS is invisible to the event loop, so it has to be read now.
        while self._guarded(self._client.loop_read) and (sock := self._client.socket()) is not None:
            if self._paused or not (self._unread_bytes or (hasattr(sock, "pending") and sock.pending())):
                return

    def _buffered_receive(self, bufsize: int) -> bytes:
        if self._paused:
            raise BlockingIOError
        if not self._unread_bytes:
            data = self._receive(_READ_BYTES)
            self._unread, self._unread_bytes = io.BytesIO(data), len(data)
        data = self._unread.read(bufsize)
        self._unread_bytes -= len(data)
        return data

    def _guarded(self, step: Callable[[], object]) -> bool:
        try:
            step()
        except Exception as error:
            self._fail(aiomqtt.MqttError(f"{type(error).__name__}: {error}"))
            self.abandon()
            return False
        return True

    def _fail(self, error: aiomqtt.MqttError) -> None:
        waiting = self._disconnected if self._connected.done() else self._connected
        if not waiting.done():
            waiting.set_exception(error)

    def _on_socket_open(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        super()._on_socket_open(client, userdata, sock)
        self._loop.call_soon_threadsafe(self._watch_socket)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        self._loop.call_soon_threadsafe(self.flush)

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        if not self._connected.done():
            self._fail(aiomqtt.MqttError("the broker hung up; it may want TLS or a client certificate"))
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **named)

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        receipt = message.mid if message.qos else None
        self._deliver(Delivery(message.topic, bytes(message.payload), bool(message.retain), receipt, self))

    def _on_publish(self, client: paho.Client, userdata: Any, mid: int, *rest: Any, **named: Any) -> None:
        self._sent(mid)
