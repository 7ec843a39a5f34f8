import asyncio
import gzip
import ssl
from contextlib import asynccontextmanager

import aiohttp
import pytest
import trustme
from aiohttp import web

from meetpass.feeds.pacing import RateLimit, backoff_s
from meetpass.feeds.paging import Paging
from meetpass.feeds.polling import Fetcher, FetchError
from meetpass.feeds.reports import Parsed, TripReport
from meetpass.feeds.sources import service_days
from meetpass.messages import parse_instant
from meetpass.settings.feeds import FeedSettings
from tests.support.feeds import http_server
from tests.support.railway import ZONE


@asynccontextmanager
async def fetching(handler, tls=None, **options):
    """Gives a function that fetches from a server with this handler. The address holds a key."""
    async with http_server(handler, tls) as url, aiohttp.ClientSession() as session:
        fetcher = Fetcher(FeedSettings(format="gtfs-rt", url=url, **options), session)
        yield lambda: fetcher.fetch(f"{url}/feed?key=hush")


async def failure(fetch):
    with pytest.raises(FetchError) as caught:
        await fetch()
    assert "hush" not in str(caught.value)
    return caught.value


async def echo_headers(request):
    return web.Response(text=" ".join(request.headers.get(name, "-") for name in ("A", "B", "C")))


async def test_secrets_come_from_files_and_the_environment_and_are_read_each_time(tmp_path, monkeypatch):
    (tmp_path / "key").write_text("one\n")
    monkeypatch.setenv("FEED_KEY", "two")
    headers = {"A": {"file": tmp_path / "key"}, "B": {"env": "FEED_KEY"}, "C": "three"}
    async with fetching(echo_headers, headers=headers) as fetch:
        assert await fetch() == b"one two three"
        (tmp_path / "key").write_text("rotated")
        assert await fetch() == b"rotated two three"
        (tmp_path / "key").write_text("hush\nhush")
        assert "header A must be one line" in str(await failure(fetch))
        monkeypatch.delenv("FEED_KEY")
        assert "FEED_KEY is not set" in str(await failure(fetch))


async def test_an_unchanged_feed_is_not_fetched_again():
    async def handler(request):
        unchanged = request.headers.get("If-None-Match") == '"7"'
        return web.Response(status=304) if unchanged else web.Response(body=b"new", headers={"ETag": '"7"'})

    async with fetching(handler) as fetch:
        assert [await fetch(), await fetch(), await fetch()] == [b"new", None, None]


async def test_the_size_limit_is_on_the_uncompressed_answer():
    async def handler(request):
        return web.Response(body=gzip.compress(bytes(500_000)), headers={"Content-Encoding": "gzip"})

    async with fetching(handler, max_bytes=10_000) as fetch:
        assert "larger than max_bytes" in str(await failure(fetch))


async def test_an_answer_that_never_ends_times_out():
    async def handler(request):
        await (response := web.StreamResponse()).prepare(request)
        await response.write(b"the start")
        await asyncio.Event().wait()

    async with fetching(handler, timeout_s=0.1) as fetch:
        assert "timeout_s" in str(await failure(fetch))


async def test_retry_after_is_passed_on():
    async def handler(request):
        return web.Response(status=429, headers={"Retry-After": "90"})

    async with fetching(handler) as fetch:
        error = await failure(fetch)
    assert (str(error), error.retry_after_s) == ("HTTP status 429", 90)


async def test_a_redirect_is_followed_only_without_headers():
    async def handler(request):
        if request.path == "/feed":
            raise web.HTTPFound("/moved")
        return web.Response(body=b"here")

    async with fetching(handler) as fetch:
        assert await fetch() == b"here"
    async with fetching(handler, headers={"A": "hush"}) as fetch:
        assert "give the final address" in str(await failure(fetch))


async def test_a_certificate_must_be_trusted(tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    async with fetching(echo_headers, tls) as fetch:
        assert "not trusted" in str(await failure(fetch))
    async with fetching(echo_headers, tls, ca_file=tmp_path / "ca.pem") as fetch:
        assert await fetch() == b"- - -"


@pytest.mark.parametrize(
    ("now", "hours_ahead", "days"),
    [
        ("2025-03-04T17:59+01:00", 6, [4, 3]),
        ("2025-03-04T18:00+01:00", 6, [4, 3, 5]),
        # 30 March has 23 hours.
        ("2025-03-31T00:30+02:00", 6, [31, 30]),
        ("2025-03-29T23:30+01:00", 24, [29, 28, 30, 31]),
    ],
)
def test_the_days_fetched_are_today_yesterday_and_perhaps_tomorrow(now, hours_ahead, days):
    assert [day.day for day in service_days(parse_instant(now), 3600 * hours_ahead, ZONE)] == days


def test_no_minute_holds_more_requests_than_the_limit():
    limit = RateLimit(2)
    assert [limit.reserve(now) for now in (0, 1, 2, 60, 200)] == [0, 0, 58, 1, 0]


def test_backoff_grows_to_a_ceiling_and_never_hurries():
    assert 45 <= backoff_s(30, 1) <= 60 < backoff_s(30, 2) <= 120 < backoff_s(30, 10**6) <= 300
    assert backoff_s(600, 3) == 600


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give an http"),
        ({"url": "ftp://127.0.0.1/feed"}, "must have a host"),
        ({"url": "mqtt://me:hush@127.0.0.1", "topics": ["a"]}, "leave credentials out"),
        ({"url": "http://127.0.0.1/feed", "topics": ["a"]}, "are for a broker"),
        ({"topics": ["a/#/b"]}, "not an MQTT topic filter"),
        ({"url": "http://127.0.0.1/feed", "headers": {"Api Key": "hush"}}, "not the name of an HTTP header"),
    ],
)
def test_settings_that_cannot_work_are_refused(options, message):
    with pytest.raises(ValueError, match=message) as caught:
        FeedSettings(format="gtfs-rt", **options)
    assert "hush" not in str(caught.value)


def test_paging_makes_an_id_where_it_is_given_none_and_gives_up_on_a_producer_that_ignores_it():
    paging, page = Paging(), Parsed([TripReport(trip="1")], has_more=True)
    assert paging.has_more(page) and paging.has_more(page)
    assert "/et?a=1&requestorId=" in paging.address("http://127.0.0.1/et?a=1")
    assert paging.address("http://127.0.0.1/et?requestorId=mine") == "http://127.0.0.1/et?requestorId=mine"
    with pytest.raises(FetchError, match="the same journeys again"):
        paging.has_more(page)
