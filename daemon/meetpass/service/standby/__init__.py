"""Two daemons on one area: both hear and plan everything, and the one that etcd elects publishes."""

from meetpass.service.standby.leadership import Leadership

__all__ = ["Leadership"]
