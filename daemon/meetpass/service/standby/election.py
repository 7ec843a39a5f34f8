"""This daemon's part in the area's election, which etcd's election service holds.

A candidate is a key under the election's name, which lives as long as its lease. The oldest leads.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from typing import NoReturn

from meetpass.service.context import Context
from meetpass.service.standby.etcd import Etcd, EtcdError, Json, decoded, encoded
from meetpass.service.waiting import until

_RENEW_S = 0.5
"""A quarter of the shortest lease. It is also how soon a daemon learns who else stands."""
_RETRY_S = 0.1
_LOOK_S = 0.025
_RESERVED_REVISIONS = 10_000
_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
"""Unlike the monotonic clock, it goes on while the machine is suspended."""


class Election:
    """Stands for as long as `is_fit`, and keeps the problem `etcd` up to date."""

    def __init__(self, context: Context, is_fit: Callable[[], bool]) -> None:
        self.leader: str | None = None
        """As etcd last had it. None also where etcd does not answer."""
        self.standbys: list[str] = []
        self.ceiling = 0
        """The highest revision that this daemon may publish. The next leader begins above it."""
        self._context, self._is_fit, self._settings = context, is_fit, context.settings.standby
        self._etcd = Etcd(self._settings)
        self._root = f"meetpass/{context.settings.area}"
        self._lease: str | None = None
        self._campaign: asyncio.Task[Json] | None = None
        self._campaign_url = ""
        self._leads_until = -math.inf
        self._has_news = False

    @property
    def is_won(self) -> bool:
        """The lease is counted from before its renewal was asked for, so it ends here sooner than in etcd."""
        return time.clock_gettime(_CLOCK) < self._leads_until

    async def run(self) -> NoReturn:
        lease_s, answered_at = self._settings.lease_s, time.monotonic()
        try:
            while True:
                self._has_news, was_fit = False, self._is_fit()
                try:
                    await self._renew()
                    answered_at, pause_s = time.monotonic(), _RENEW_S
                    self._context.set_problem("etcd", None)
                except EtcdError as error:
                    pause_s = _RETRY_S
                    if time.monotonic() - answered_at > lease_s and "etcd" not in self._context.problems:
                        self.leader, self.standbys = None, []
                        self._context.warn_of("etcd", f"this daemon cannot lead, since etcd fails: {error}")
                await self._pause(pause_s, was_fit)
        finally:
            self._end_campaign()
            await self._etcd.close()

    async def reserve_revisions(self, above: int) -> int:
        """Raises the ceiling. Gives a number above all that any leader has published, and at least `above`.

        It succeeds only if etcd has this daemon as the leader at that moment.
        """
        key = encoded(f"{self._root}/revision")
        stored = (await self._as_leader({"request_range": {"key": key}}))["response_range"].get("kvs")
        text = decoded(stored[0].get("value", "")) if stored else ""
        floor = max(above, int(text) if text.isdecimal() else 0)
        ceiling = floor + _RESERVED_REVISIONS
        await self._as_leader({"request_put": {"key": key, "value": encoded(str(ceiling))}})
        self.ceiling = ceiling
        return floor

    async def keep_ahead_of(self, number: int) -> None:
        """Reserves more revisions long before they are needed, so a failure can wait for the next call."""
        if self.ceiling - number < _RESERVED_REVISIONS // 2:
            with contextlib.suppress(EtcdError):
                await self.reserve_revisions(number)

    async def withdraw(self) -> None:
        """Gives up the lease, so that a standby need not wait for it to run out."""
        lease, self._lease = self._lease, None
        self._end_campaign()
        if lease:
            with contextlib.suppress(EtcdError):
                await self._etcd.call("lease/revoke", {"ID": lease})

    @property
    def _leader_key(self) -> Json | None:
        """What the campaign has won, if it has."""
        campaign = self._campaign
        return campaign.result().get("leader") if campaign and campaign.done() else None

    async def _pause(self, pause_s: float, was_fit: bool) -> None:
        end = time.monotonic() + pause_s
        await until(lambda: self._has_news or self._is_fit() != was_fit or time.monotonic() > end, _LOOK_S)

    async def _renew(self) -> None:
        began, ttl_s = time.clock_gettime(_CLOCK), 0
        if self._campaign and not self._campaign.done() and self._campaign_url != self._etcd.url:
            # It waits at a member that has failed. If that recovers, it resigns whatever this lease has won.
            await self.withdraw()
        if self._is_fit():
            ttl_s = await self._renew_lease()
            self._keep_campaigning()
        else:
            await self.withdraw()
        won, name = self._leader_key, f"{self._root}/leader"
        # The keys that begin with the name and a slash; "0" is the character after that.
        span = {"key": encoded(f"{name}/"), "range_end": encoded(f"{name}0")}
        answer = await self._etcd.call("kv/range", span | {"sort_target": "CREATE", "sort_order": "ASCEND"})
        keys = answer.get("kvs", [])
        names = list(dict.fromkeys(decoded(key.get("value", "")) for key in keys))
        self.leader, self.standbys = names[0] if names else None, names[1:]
        if won and won is self._leader_key:
            if keys and (keys[0]["key"], keys[0]["create_revision"]) == (won["key"], won["rev"]):
                self._leads_until = began + ttl_s
            else:
                self._end_campaign()

    async def _renew_lease(self) -> int:
        """Gives its time to live. One that has run out is replaced, and so is the campaign on it."""
        if self._lease:
            answer = await self._etcd.call("lease/keepalive", {"ID": self._lease})
            if (ttl_s := int(answer.get("result", {}).get("TTL", 0))) > 0:
                return ttl_s
        self._lease = None
        self._end_campaign()
        answer = await self._etcd.call("lease/grant", {"TTL": self._settings.lease_s})
        if "ID" not in answer:
            raise EtcdError(f"{self._etcd.url}: it does not answer as etcd does")
        self._lease = answer["ID"]
        return int(answer["TTL"])

    def _keep_campaigning(self) -> None:
        if self._campaign and self._campaign.done() and not self._leader_key:
            self._end_campaign()
        if self._campaign is None and self._lease:
            self._campaign, self._campaign_url = asyncio.create_task(self._stand()), self._etcd.url

    async def _stand(self) -> Json:
        """Returns when it is elected, or with nothing if the request fails."""
        name, value = encoded(f"{self._root}/leader"), encoded(self._settings.name)
        try:
            request = {"name": name, "lease": self._lease, "value": value}
            answer = await self._etcd.call("election/campaign", request, may_block=True)
        except EtcdError as error:
            self._context.log.info("a campaign in etcd was broken off", cause=str(error))
            return {}
        self._has_news = True
        return answer

    def _end_campaign(self) -> None:
        if self._campaign:
            self._campaign.cancel()
        self._campaign, self._leads_until = None, -math.inf

    async def _as_leader(self, request: Json) -> Json:
        if won := self._leader_key:
            is_mine = {
                "key": won["key"],
                "target": "CREATE",
                "result": "EQUAL",
                "create_revision": won["rev"],
            }
            answer = await self._etcd.call("kv/txn", {"compare": [is_mine], "success": [request]})
            if answer.get("succeeded"):
                response: Json = answer["responses"][0]
                return response
            if won is self._leader_key:
                self._end_campaign()
        raise EtcdError("this daemon no longer leads")
