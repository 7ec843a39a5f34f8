"""What a recovery may do, and at what price."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class RecoveryOptions:
    """The settings of `[recovery]` that the engine reads. Prices are in seconds of delay at one stop."""

    lost_call_s: int = 3600
    """The price of a stop at which a train no longer arrives. It is multiplied by the train's weight."""
    empty_run_s: int | None = 900
    """The price of running a unit empty to another station, on top of its running time. None: never."""
    misplaced_unit_s: int = 7200
    """The price of a unit that ends its day at another station than the timetable leaves it at."""
    max_delay_s: int = 1800
    """A passenger train that would be held for longer is turned, cancelled or diverted instead."""
    turn_s: int = 300
    """From a unit's arrival to its next departure, where no turnaround of the network says."""
    notice_s: int = 180
    """A proposal changes nothing that is due sooner than this, so that there is time to accept it."""
    min_saving_s: int = 600
    """A proposal that saves less is not made."""
    fleets: tuple[tuple[str, ...], ...] = ()
    """Groups of categories whose units can work each other's trains. Other categories group by weight."""
