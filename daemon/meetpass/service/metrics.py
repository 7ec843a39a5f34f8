"""The daemon's metrics. Every label takes its values from a fixed list, never from a message."""

from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from meetpass.messages import KINDS

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_TRAINS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000)
_OUTCOMES = ("accepted", "duplicate", "refused")
_PARTS = (
    *("carried", "dates", "disk", "diverged", "etcd", "http", "journal", "output", "oversized"),
    *("packets", "plan", "records", "reload", "session", "standby", "timetable", "twin"),
)
"""Those that have a series even while they have no problem."""


class _Problems(Collector):
    def __init__(self, problems: Mapping[str, str]) -> None:
        self._problems = problems

    def collect(self) -> Iterator[GaugeMetricFamily]:
        family = GaugeMetricFamily("meetpass_problem", "1 while a part has a problem.", labels=["part"])
        for part in sorted({*_PARTS, *self._problems}):
            family.add_metric([part], part in self._problems)
        yield family


class Metrics:
    def __init__(self, problems: Mapping[str, str]) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(_Problems(problems))
        messages = self._counter("messages", "Messages and feed events taken in.", "kind", "outcome")
        self._messages = {
            (kind, outcome): messages.labels(kind, outcome)
            for kind in (*KINDS, "unknown")
            for outcome in _OUTCOMES
        }
        self.backlog = self._gauge("backlog_messages", "Messages received and not yet journalled.")
        self.feed_age = self._gauge("feed_age_seconds", "Time since the last good report, or the start.")

        self.latency = self._histogram("event_to_publish_seconds", "From an event's arrival to its plan.")
        self.solve = self._histogram("solve_seconds", "Time spent planning.", "phase")
        self.affected = self._histogram("affected_trains", "Trains replanned for a plan.", buckets=_TRAINS)
        self.cost = self._gauge("refinement_cost", "Cost around the last refinement that gained.", "stage")
        self.revisions = self._counter("revisions", "Plans made.", "kind")
        self.revision = self._gauge("revision", "The number of the latest plan.")
        self.trains = self._gauge("trains", "Trains in the latest plan.")
        self.running = self._gauge("running_trains", "Trains that the timetable has under way now.")
        self.warnings = self._gauge("plan_warnings", "Warnings in the latest plan.")
        self.plan_age = self._gauge("plan_age_seconds", "Time since the latest plan, or the start.")
        self.period = self._gauge("planning_period_seconds", "The longest time allowed between two plans.")
        self.check_failures = self._counter("check_failures", "Plans withheld because they broke a rule.")
        self.solver_errors = self._counter("solver_errors", "Exceptions raised while planning.")
        self.overruns = self._counter("budget_overruns", "Solves that took longer than the budget.")

        self.connected = self._gauge("broker_connected", "1 while connected and subscribed.")
        self.connections = self._counter("broker_connections", "Connections made to the broker.")
        self.leading = self._gauge("leading", "1 while it is the daemon that publishes for its area.", "area")
        self.takeovers = self._counter("takeovers", "Times that it has begun to lead.")
        self.outbox = self._gauge("outbox_messages", "Messages that the broker has yet to get.")
        self.unsent = self._counter("unsent_notices", "Refusals and answers that a full outbox displaced.")

        self.journal_writable = self._gauge("journal_writable", "0 while input waits for the disk.")
        self.journal_size = self._gauge("journal_size_bytes", "The journal's size on disk.")
        self.journal_commit = self._histogram("journal_commit_seconds", "Time to flush a group of events.")
        self.journal_damaged = self._gauge("journal_damaged", "1 if this run has found the journal damaged.")
        self.clock_steps = self._counter("clock_steps", "Jumps of the system clock.")
        self.reloads = self._counter("reloads", "Reloads of the network and timetable.", "outcome")

        # A series that first appears at 1 shows no increase, so each starts at 0.
        for metric, values in (
            (self.solve, ("replan", "refine")),
            (self.cost, ("before", "after")),
            (self.revisions, ("quick", "refined", "bound")),
            (self.reloads, ("accepted", "refused")),
        ):
            for value in values:
                metric.labels(value)

    def count_message(self, kind: str, outcome: str) -> None:
        self._messages[kind if kind in KINDS else "unknown", outcome].inc()

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, "meetpass", registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, "meetpass", registry=self.registry)

    def _histogram(
        self, name: str, meaning: str, *labels: str, buckets: tuple[float, ...] = _SECONDS
    ) -> Histogram:
        return Histogram(name, meaning, labels, "meetpass", registry=self.registry, buckets=buckets)
