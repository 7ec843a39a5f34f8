"""How a train is driven from signal to signal: its running time, and what a stop on the way costs it.

A train can take up to its scheduled time to reach a signal without stopping. One that is held for longer
stands there, and so loses the time to brake before the signal and the time to restart after it.
"""

from meetpass.simulation.disturbances import LineFault
from meetpass.simulation.track import Track
from meetpass.simulation.trains import RunningTrain


def enter_line(train: RunningTrain, run_s: int, now: int) -> None:
    """Set off over the line that the train has just taken, which it can run in `run_s`."""
    train.run_s, train.covered_s = run_s, 0
    run_on(train, now)


def run_on(train: RunningTrain, now: int) -> None:
    """Run to the end of the present block, or to where a fault strikes. Blocks are of equal running time."""
    part, blocks = train.block + 1, train.spots[-1].capacity
    reach_s = train.run_s * part // blocks
    if fault := _fault_ahead(train):
        reach_s = min(reach_s, _reach_s(train, fault))
    train.ready = now + train.restart_s + reach_s - train.covered_s
    train.covered_s, train.restart_s = reach_s, 0
    scheduled_s = train.call.first - train.run.calls[train.place // 2].last
    train.rolls_until = max(train.ready, train.times[-1] + scheduled_s * part // blocks)


def fault_reached(train: RunningTrain) -> LineFault | None:
    """The fault that strikes where the train is when it is `ready`."""
    fault = _fault_ahead(train)
    return fault if fault and _reach_s(train, fault) == train.covered_s else None


def suffer(train: RunningTrain, fault: LineFault, now: int) -> None:
    train.faults_met += 1
    run_on(train, now + fault.stands_s)


def braked_at(track: Track, train: RunningTrain, now: int) -> int:
    """When a train that is held at a signal has come to a stand. 0 for one that is still rolling."""
    rules = track.stop_rules(train) if now > train.rolls_until else None
    return train.ready + rules.brake_s if rules else 0


def pass_signal(track: Track, train: RunningTrain, now: int) -> None:
    """Called before each move. A train that has stood is to restart in its next block."""
    if now > train.rolls_until and (rules := track.stop_rules(train)):
        train.restart_s = rules.restart_s


def _fault_ahead(train: RunningTrain) -> LineFault | None:
    """The train's next fault, if it is on the present line."""
    faults = train.mishaps.line_faults[train.faults_met :]
    return faults[0] if faults and faults[0].place == train.place else None


def _reach_s(train: RunningTrain, fault: LineFault) -> int:
    return int(train.run_s * fault.share)
