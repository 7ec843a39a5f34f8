"""An outside program on the broker: it publishes, and keeps all that it is sent."""

import asyncio
import socket
import threading
import time
import uuid
from collections import deque
from typing import NamedTuple

import orjson
import paho.mqtt.client as paho

from meetpass.messages import to_message

TIMEOUT_S = 120


async def eventually(condition, timeout_s=TIMEOUT_S):
    """Wait until `condition()` is true, and give its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition} did not come true")
        await asyncio.sleep(0.01)
    return value


class Received(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    at: float

    @property
    def json(self):
        return orjson.loads(self.payload) if self.payload else None


class Client:
    """Runs in a thread of its own, and reconnects. Topics are given without `meetpass/<area>/`."""

    def __init__(self, port, area="valley", *, topics=("out/#", "status"), user=None, tls=None):
        self.root = f"meetpass/{area}/"
        self.received = []
        self.latest = {}
        self.published = self.confirmed = 0
        self._topics = [(self.root + topic, 1) for topic in topics]
        self._ready = threading.Event()
        self._unsent, self._sending, self._may_send = deque(), threading.Lock(), True
        self._paho = client = paho.Client(paho.CallbackAPIVersion.VERSION2, uuid.uuid4().hex)
        client.max_inflight_messages_set(1000)
        client.reconnect_delay_set(0.05, 0.5)
        client.on_connect, client.on_message, client.on_publish = self._connected, self._keep, self._count
        client.on_subscribe = lambda *_: self._ready.set()
        client.on_disconnect, client.on_unsubscribe = self._hold_back, self._resume
        if user:
            client.username_pw_set(*user)
        if tls:
            client.tls_set_context(tls)
        client.connect("127.0.0.1", port)

    def __enter__(self):
        self._paho.loop_start()
        assert self._ready.wait(TIMEOUT_S), "the broker did not accept the client"
        return self

    def __exit__(self, *exception):
        self._paho.disconnect()
        self._paho.loop_stop()

    def publish(self, topic, payload, *, qos=1, retain=False):
        data = payload if isinstance(payload, bytes) else orjson.dumps(payload)
        self.published += 1
        self._unsent.append((self.root + topic, data, qos, retain))
        self._send_unsent()

    def send(self, event, **options):
        kind, fields = to_message(event)
        self.publish(f"in/{kind}", fields, **options)

    async def flush(self):
        """Wait until the broker has all that was published."""
        await eventually(lambda: self.confirmed >= self.published)

    def all(self, topic):
        return [message.json for message in list(self.received) if message.topic == topic]

    async def last(self, topic, such_that=lambda payload: True):
        """Wait until the latest message on a topic meets a condition, and give its JSON."""

        def matching():
            message = self.latest.get(topic)
            return message if message and such_that(message.json) else None

        return (await eventually(matching)).json

    def _connected(self, client, userdata, flags, reason, properties):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if not self._may_send:
            client.unsubscribe("nothing")  # Its answer comes after paho has sent its own backlog again.
        if self._topics:
            client.subscribe(self._topics)
        elif not reason.is_failure:
            self._ready.set()

    def _hold_back(self, *arguments):
        """While paho reconnects, it lets a new message overtake those that it has yet to send again."""
        self._may_send = False

    def _resume(self, *arguments):
        self._may_send = True
        self._send_unsent()

    def _send_unsent(self):
        with self._sending:
            while self._may_send and self._unsent:
                self._paho.publish(*self._unsent.popleft())

    def _keep(self, client, userdata, message):
        topic = message.topic.removeprefix(self.root)
        received = Received(topic, message.payload, message.retain, time.monotonic())
        self.received.append(received)
        self.latest[topic] = received

    def _count(self, *arguments):
        self.confirmed += 1


async def retained_topics(port, area="valley", topic="out/#"):
    """What the broker holds. It sends that before anything published after the subscription."""
    with Client(port, area, topics=(topic, "marker")) as client:
        client.publish("marker", {})
        await eventually(lambda: "marker" in client.latest)
        return {message.topic: message for message in client.received if message.retained}
