"""Makes and accepts recovery proposals, and follows the units through the plan that results."""

from collections import Counter

from meetpass_engine.railway.events import Turn
from meetpass_engine.recovery.options import RecoveryOptions
from meetpass_engine.recovery.proposer import propose
from meetpass_engine.search.stop import MaxIterations
from tests.support.planning import Live
from tests.support.railway import at


class Control(Live):
    """A control office: a live planner, with proposals on request."""

    def __init__(self, railway, *events, now=-10, recovery=None, **options):
        super().__init__(railway, now, since=now, **options)
        self.options = RecoveryOptions(**(recovery or {}))
        self.now = now
        self.hear(now, *events)

    def hear(self, now, *events):
        self.now = now
        return self.settle(now, *events)

    def proposals(self, moves=3000):
        return propose(self.planner, self.situation, at(self.now), self.options, MaxIterations(moves))

    def accept(self, proposal=None):
        for event in (proposal or self.proposals()[0]).events:
            self.situation.apply(self.situation.as_entered(event, at(self.now)))
        return self.hear(self.now)

    def stretches(self):
        """What each train that is not as timetabled runs, such as "A-B D-E"."""
        found = {}
        for name, facts in self.situation.facts.items():
            if facts.exists and (facts.extra or facts.parts != (range(len(facts.run.calls)),)):
                stations = [call.station for call in facts.run.calls]
                found[name.train] = " ".join(
                    f"{stations[part[0]]}-{stations[part[-1]]}" for part in facts.parts
                )
        return found

    def turns(self):
        return {(one.train, one.station, one.other) for one in self.situation.orders if isinstance(one, Turn)}

    def units_gained(self):
        """By station, how many more units than in the timetable are there when all trains have run."""
        gained = Counter()
        for name, facts in self.situation.facts.items():
            if usual := self.situation.railway.run(name):
                gained.update({usual.calls[0].station: 1})
                gained.subtract({usual.calls[-1].station: 1})
            for part in facts.parts if facts.exists else ():
                gained.subtract({facts.run.calls[part[0]].station: 1})
                gained.update({facts.run.calls[part[-1]].station: 1})
        return {station: count for station, count in gained.items() if count}
