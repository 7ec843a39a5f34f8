"""The MQTT client. All that reaches beneath aiomqtt into paho is in this one module.

By itself aiomqtt acknowledges a message as soon as it has queued it, and a full queue drops messages and
still acknowledges them. A `Session` acknowledges only when told to, and can stop reading instead.
"""

import asyncio
import contextlib
import io
import math
import socket
import struct
from collections.abc import Callable, Coroutine, Iterable, Sequence
from typing import Any, NamedTuple, NoReturn, TypeVar

import aiomqtt
import paho.mqtt.client as paho

from meetpass.settings import MqttSettings
from meetpass_engine.errors import InputError

_Result = TypeVar("_Result")

_READ_BYTES = 65_536
_PUBACK = struct.Struct("!BBH")
_LONG_FRAME = struct.Struct("!BBQ")
_MAX_HEADER_BYTES = 65_535 + 4
"""What comes before a message's payload: its topic, the topic's length, and its number."""
_EXCERPT_BYTES = 500

CONNECTION_TROUBLE = (aiomqtt.MqttError, InputError, OSError, ValueError)
"""What making or using a connection raises."""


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


def _forget_what_is_read(websocket: Any) -> None:
    """paho keeps a frame until it has read all of it. This makes the unread rest a frame of its own."""
    frame, read = websocket._readbuffer, websocket._payload_head
    if read >= _READ_BYTES and frame[1] == 127:
        first, form, length = _LONG_FRAME.unpack_from(frame)
        frame[: _LONG_FRAME.size + read] = _LONG_FRAME.pack(first, form, length - read)
        websocket._payload_head = 0


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    """The broker had it in store, and sent it because of a new subscription."""
    receipt: int | None
    """What to acknowledge. None at QoS 0."""
    session: "Session"
    size: int = 0
    """The payload's length as it was sent. Of one past the session's limit, `payload` is only the start."""
    redelivered: bool = False
    """The broker has tried to deliver it before."""


class Session(_Client):
    """One connection. Without a `client_id`, or if `clean`, the broker keeps nothing for it once it has gone.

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
        *,
        clean: bool = False,
        max_payload_bytes: float = math.inf,
        may_write: Callable[[], bool] = lambda: True,
        mqtt_5: bool = False,
    ) -> None:
        """A payload past `max_payload_bytes` is discarded as it comes in.

        `may_write` is asked before each write to the socket. If it says no, the connection is abandoned with
        all that is queued. An `mqtt_5` session is always clean, and learns the broker's packet limit.
        """
        super().__init__(
            **_arguments(settings),
            identifier=client_id,
            protocol=aiomqtt.ProtocolVersion.V5 if mqtt_5 else None,
            clean_session=None if mqtt_5 else clean or client_id is None,
            will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
            max_inflight_messages=0,
        )
        self.was_reached = False
        """A socket was opened, whatever came of it."""
        self.was_hung_up = False
        """The connection ended, and not from this side."""
        self.was_remembered = False
        """The broker had kept this session from an earlier connection."""
        self.max_packet_bytes: int | None = None
        """The broker's limit, if it has stated one."""
        self._deliver, self._sent, self._may_write = on_delivery, on_sent, may_write
        self._max_payload_bytes = max_payload_bytes
        self._unread = io.BytesIO()
        self._unread_bytes = 0
        self._paused = False
        self._client.manual_ack_set(True)
        self._client.disable_logger()
        self._receive = self._client._sock_recv
        is_websocket = settings.address.websocket_path is not None
        receive = self._receive_from_websocket if is_websocket else self._buffered_receive
        self._client._sock_recv = receive  # type: ignore[method-assign]

    def send(self, topic: str, payload: bytes, *, retain: bool) -> int:
        """Queue a message at QoS 1. `on_sent` gets the returned number once the broker has the message."""
        return self._client.publish(topic, payload, qos=1, retain=retain).mid

    def acknowledge(self, receipts: Iterable[int]) -> None:
        """Does nothing once the connection has gone: the broker sends those messages again."""
        packets = b"".join(_PUBACK.pack(paho.PUBACK, 2, receipt) for receipt in receipts)
        if packets and self._client.socket() is not None:
            self._client._packet_queue(paho.PUBACK, packets, 0, 1)

    async def subscribe_to(self, topics: Sequence[str]) -> None:
        """At QoS 1. Raises if the broker refuses one."""
        granted = await self.subscribe([(topic, 1) for topic in topics])
        for topic, code in zip(topics, granted, strict=False):
            if not _is_granted(code):
                raise aiomqtt.MqttError(f"the broker refuses a subscription to {topic}")

    async def watch(self, topics: Sequence[str]) -> bool:
        """Subscribe at QoS 0, and say whether the broker agreed. It waits for as long as reading pauses."""
        granted = await self.unless_lost(self.subscribe([(topic, 0) for topic in topics], timeout=math.inf))
        return all(map(_is_granted, granted))

    async def unwatch(self, topics: Sequence[str]) -> None:
        await self.unless_lost(self.unsubscribe(list(topics), timeout=math.inf))

    def flush(self) -> None:
        """Write what is queued, without waiting for the event loop to come round."""
        if self._client.socket() is not None:
            self._guarded(self._write)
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

    async def lost(self) -> NoReturn:
        """Raises once the connection has gone."""
        await asyncio.wait([self._disconnected])
        cause = str(self._disconnected.exception() or "disconnected")
        # That is paho's word for a socket that has closed.
        raise aiomqtt.MqttError("the connection was closed" if "Unspecified error" in cause else cause)

    async def unless_lost(self, exchange: Coroutine[Any, Any, _Result]) -> _Result:
        """Await an exchange with the broker, but raise at once if the connection goes meanwhile."""
        task = asyncio.create_task(exchange)
        try:
            awaited: list[asyncio.Future[Any]] = [task, self._disconnected]
            await asyncio.wait(awaited, return_when=asyncio.FIRST_COMPLETED)
            return task.result() if task.done() else await self.lost()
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

    def _write(self) -> None:
        if not self._may_write():
            raise PermissionError("this daemon may no longer publish")
        self._client.loop_write()

    def _discard_excess(self) -> None:
        """Of a packet that is too large, paho is left only the start. It counts the rest as it passes."""
        packet = self._client._in_packet
        if packet["remaining_length"] > self._max_payload_bytes + _MAX_HEADER_BYTES:
            del packet["packet"][_MAX_HEADER_BYTES + _EXCERPT_BYTES :]

    def _receive_from_websocket(self, bufsize: int) -> bytes:
        self._discard_excess()
        data = self._receive(min(bufsize, _READ_BYTES))
        _forget_what_is_read(self._client.socket())
        return data

    def _buffered_receive(self, bufsize: int) -> bytes:
        if self._paused:
            raise BlockingIOError
        if not self._unread_bytes:
            self._discard_excess()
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
        self.was_reached = True
        self._loop.call_soon_threadsafe(self._watch_socket)

    def _on_connect(
        self, client: paho.Client, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        self.was_remembered = bool(flags.session_present)
        self.max_packet_bytes = getattr(properties, "MaximumPacketSize", None)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        self._loop.call_soon_threadsafe(self.flush)

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        if not self._connected.done():
            self._fail(aiomqtt.MqttError("the broker hung up; it may want TLS or a client certificate"))
        elif not self._connected.cancelled():
            self.was_hung_up = True
            super()._on_disconnect(*arguments, **named)

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        receipt = message.mid if message.qos else None
        packet = client._in_packet
        size = len(message.payload) + packet["remaining_length"] - len(packet["packet"])
        payload = bytes(
            message.payload if size <= self._max_payload_bytes else message.payload[:_EXCERPT_BYTES]
        )
        self._deliver(
            Delivery(message.topic, payload, bool(message.retain), receipt, self, size, bool(message.dup))
        )

    def _on_publish(self, client: paho.Client, userdata: Any, mid: int, *rest: Any, **named: Any) -> None:
        self._sent(mid)


def _is_granted(code: object) -> bool:
    return getattr(code, "value", code) in (0, 1)
