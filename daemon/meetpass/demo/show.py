"""Puts the demo together, and runs it day after day."""

import asyncio
import datetime as dt
import signal
from itertools import count

import aiomqtt
import orjson
from rich.console import Console
from rich.text import Text

from meetpass.assembly import build_service
from meetpass.clock import FastClock
from meetpass.demo.broker import embedded_broker
from meetpass.demo.dispatcher import DemoDispatcher
from meetpass.demo.narration import TroubleNews, minutes, plan_news
from meetpass.demo.settings import demo_settings
from meetpass.demo.trains import DemoDay
from meetpass.messages import to_message
from meetpass.mqtt import make_client
from meetpass.payloads.models import TimetablePayload
from meetpass.process import serve
from meetpass.service import Service
from meetpass.settings import HttpSettings
from meetpass.simulation.day import PUNCTUAL_S, outcome_of
from meetpass_engine.railway.timetable import local

_TICK_S = 0.05
_FIRST_SEED = 7
"""A day on which the opening delay comes alone, so that it is easy to follow."""


async def run_demo(console: Console, http: HttpSettings, duration_s: float | None, speed: float) -> None:
    """Runs for so many real seconds after it is ready, or until it gets a signal, and ends the process."""
    async with embedded_broker() as url:
        settings = demo_settings(url, http)
        railway = settings.load_railway()
        day = DemoDay(
            railway, dt.datetime.now(railway.network.timezone).date(), _FIRST_SEED, with_rockfall=True
        )
        clock = FastClock(day.start, speed)
        service = build_service(settings, railway, clock=clock, durable=False, open_to_visitors=True)
        # The trains come first, because amqtt can drop a client that connects while another subscribes.
        async with make_client(settings.mqtt) as client:
            await client.subscribe(f"meetpass/{settings.area}/out/timetable", qos=1)
            await asyncio.gather(serve(service), _Show(console, service, clock, day).play(client, duration_s))


def _stop() -> None:
    signal.raise_signal(signal.SIGTERM)


class _Show:
    def __init__(self, console: Console, service: Service, clock: FastClock, day: DemoDay) -> None:
        self._console = console
        self._service = service
        self._clock = clock
        self._day = day
        self._railway = service.situation.railway
        self._zone = self._railway.network.timezone
        self._topic = f"meetpass/{service.settings.area}"
        self._trouble = TroubleNews(self._zone)
        self._has_plan = asyncio.Event()
        self._dispatcher = DemoDispatcher(self._zone)

    async def play(self, client: aiomqtt.Client, duration_s: float | None) -> None:
        loop = asyncio.get_running_loop()
        # The daemon would reload its files, but the demo is to end when its terminal closes.
        loop.add_signal_handler(signal.SIGHUP, _stop)
        await self._service.ready()
        # However long starting took, the day begins now.
        self._clock.set(self._day.start)
        self._welcome()
        if duration_s is not None:
            loop.call_later(duration_s, _stop)
        await asyncio.gather(self._listen(client), self._run_days(client))

    def _welcome(self) -> None:
        stations, trains = self._railway.network.stations, self._railway.trains
        self._console.print(
            f"{len(trains)} simulated trains share a mostly single line of {len(stations)} stations, from "
            f"{stations[0].id} to {stations[-1].id}. The clock runs {self._clock.speed:g} times too fast."
        )
        if page := self._service.http_url:
            self._console.print(Text.assemble("Watch, and delay a train yourself, at ", (str(page), "bold")))
        self._console.print(f"The broker is {self._service.settings.mqtt.url}, with topics {self._topic}/#")
        self._console.print("Press Ctrl-C to stop.\n")

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            # The embedded broker can send retained messages that were not subscribed to.
            if message.topic.matches(f"{self._topic}/out/timetable") and message.payload:
                plan = TimetablePayload.model_validate_json(message.payload)
                self._day.obey(plan)
                self._has_plan.set()
                self._say(self._trouble.since_last(self._service.situation), "yellow")
                self._say([f"  {line}" for line in plan_news(plan)], "green")
                self._say(self._dispatcher.hear(plan, int(self._clock.now())), "cyan")

    async def _run_days(self, client: aiomqtt.Client) -> None:
        await self._has_plan.wait()
        for number in count(_FIRST_SEED + 1):
            while not self._day.is_over:
                for event in self._day.advance(int(self._clock.now()), self._service.situation):
                    kind, fields = to_message(event, self._zone)
                    await client.publish(f"{self._topic}/in/{kind}", orjson.dumps(fields), qos=1)
                if command := self._dispatcher.accept(self._day.rockfall, int(self._clock.now())):
                    await client.publish(f"{self._topic}/in/command", orjson.dumps(command), qos=1)
                    self._say([f"The demo's dispatcher accepts {command['proposal']}"], "bold cyan")
                await asyncio.sleep(_TICK_S)
            self._sum_up()
            today = local(int(self._clock.now()), self._zone).date()
            date = max(self._day.date, today) + dt.timedelta(1)
            self._day = DemoDay(self._railway, date, seed=number, with_rockfall=True)
            self._clock.set(self._day.start)
            self._say([f"A new day: {date:%A %d %B}"], "bold")

    def _sum_up(self) -> None:
        if trains := len(self._day.traffic.trains):
            punctual = round(outcome_of(self._day.traffic).punctuality * trains)
            text = (
                f"The day is over: {punctual} of {trains} trains ended within {minutes(PUNCTUAL_S)} of time"
            )
            self._say([text], "bold")
        if stuck := [train.run.key.train for train in self._day.traffic.unfinished]:
            self._say([f"Still held, and taken off the line: {', '.join(stuck)}"], "bold")

    def _say(self, lines: list[str], style: str) -> None:
        time = local(int(self._clock.now()), self._zone)
        for line in lines:
            self._console.print(Text.assemble((f"{time:%H:%M}  ", "dim"), (line, style)))
