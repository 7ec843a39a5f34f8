"""Puts the whole daemon together: the service, its feeds and the dispatcher's desk."""

from meetpass.clock import Clock
from meetpass.desk import add_desk
from meetpass.desk.past import logbook_words
from meetpass.feeds.live import add_feeds
from meetpass.history.archive import add_history
from meetpass.payloads.train_order import OrderView
from meetpass.service import Service
from meetpass.service.proposing import add_proposals
from meetpass.settings import Settings
from meetpass_engine.railway.railway import Railway


def build_service(
    settings: Settings,
    railway: Railway | None = None,
    *,
    clock: Clock | None = None,
    durable: bool = True,
    open_to_visitors: bool = False,
) -> Service:
    """With `open_to_visitors`, as in the demo, the page takes orders without a token."""
    service = Service(settings, railway, clock=clock, durable=durable)
    add_desk(service.app, service, open_to_visitors=open_to_visitors)
    service.add_view("order", OrderView())
    add_feeds(service)
    add_history(service, logbook_words)
    add_proposals(service)
    return service
