import re
import tomllib
from pathlib import Path

import pytest

from meetpass.settings import Settings, load_settings, setting_names
from meetpass.settings.feeds import FeedSettings
from meetpass_engine.errors import InputError
from meetpass_engine.live.options import ObjectivePeriod, PlanningOptions

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "config" / "meetpass.toml"


@pytest.fixture
def load(tmp_path):
    def load(text="", **variables):
        (tmp_path / "meetpass.toml").write_text(text)
        return load_settings(tmp_path / "meetpass.toml", variables)

    return load


def test_an_empty_file_gives_the_defaults_with_paths_beside_it(load, tmp_path):
    settings = load()
    assert settings.planning.options() == PlanningOptions()
    assert settings.http.address == ("127.0.0.1", 8640)
    assert (settings.network, settings.state_dir) == (tmp_path / "network.toml", tmp_path / "state")


def test_the_example_shows_every_setting_and_only_true_defaults():
    assert Settings.model_validate(tomllib.loads(EXAMPLE.read_text())) == Settings()
    shown = tomllib.loads(re.sub(r"^# (\w+ = |\[\[)", r"\1", EXAMPLE.read_text(), flags=re.MULTILINE))
    names = {
        (table, *key)
        for table, value in shown.items()
        for key in ([(key,) for key in value] if isinstance(value, dict) else [()])
    }
    assert names == set(setting_names())
    assert shown["feeds"][0].keys() == FeedSettings.model_fields.keys()
    FeedSettings.model_validate(shown["feeds"][0])


def test_the_manual_names_every_setting():
    manual = (ROOT / "docs" / "configuration.md").read_text()
    assert [name for name in setting_names() if f"`{'.'.join(name)}`" not in manual] == []


def test_the_environment_overrides_the_file(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path.parent)
    settings = load(
        '[mqtt]\nurl = "mqtt://a"\nkeepalive_s = 7\n[[feeds]]\nformat = "gtfs-rt"\nurl = "http://a/"',
        MEETPASS_MQTT__URL="wss://b/path",
        MEETPASS_MQTT__USERNAME="007",
        MEETPASS_MQTT__PASSWORD="null",
        MEETPASS_PLANNING__BUDGET_S="0.5",
        MEETPASS_NEIGHBOURS="north, south",
        MEETPASS_HTTP__HOSTS='["desk"]',
        MEETPASS_FEEDS__0__INTERVAL_S="5",
        MEETPASS_STATE_DIR="here",
        MEETPASS_DATA="not a setting",
        MEETPASS_CACHE_DIR="nor this",
        MEETPASS_SERVICE_HOST="nor what Kubernetes adds",
    )
    assert (settings.mqtt.address, settings.mqtt.keepalive_s) == (("b", 443, True, "/path"), 7)
    assert (settings.mqtt.username, settings.mqtt.read_password()) == ("007", "null")
    assert (settings.planning.budget_s, settings.feeds[0].interval_s) == (0.5, 5)
    assert (settings.neighbours, settings.http.hosts) == (("north", "south"), ("desk",))
    assert settings.state_dir == tmp_path.parent / "here"


def test_the_paths_of_a_feed_are_placed_as_all_others_are(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path.parent)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    [feed] = load(
        '[[feeds]]\nformat = "gtfs-rt"\nurl = "https://a/"\n'
        'headers = { One = { file = "key" }, Two = { file = "~/key" }, Three = "text" }',
        MEETPASS_FEEDS__0__CA_FILE="ca.pem",
    ).feeds
    assert feed.ca_file == tmp_path.parent / "ca.pem"
    assert (feed.headers["One"].file, feed.headers["Two"].file) == (tmp_path / "key", tmp_path / "home/key")
    assert feed.headers["Three"].get_secret_value() == "text"


def test_an_objective_period_takes_text_or_a_toml_time(load):
    settings = load(
        '[[planning.objective_periods]]\nstart = "22:00"\nend = 05:30:00\nobjective = "max-delay"'
    )
    assert settings.planning.options().objective_periods == (ObjectivePeriod(79_200, 19_800, "max-delay"),)


@pytest.mark.parametrize(
    ("text", "variables", "message"),
    [
        ("[planning]\nbudget = 2", {}, "line 2: unknown key 'planning.budget'; did you mean 'budget_s'"),
        ("[plannig]\nbudget_s = 2", {}, "did you mean 'planning'"),
        ('[planning]\nobjective = "max-dely"', {}, "line 2: .*did you mean 'max-delay'"),
        ('[planning]\nmethod = "greed"', {}, "did you mean 'greedy'"),
        ("[planning]\nperiod_s = 0", {}, "planning.period_s: it should be greater than 0"),
        ("[planning]\nbudget_s = nan", {}, "planning.budget_s"),
        ("[planning]\nbudget_s = true", {}, "it should be a number"),
        ('area = "a/#"', {}, "area: it is a topic level"),
        ('[http]\nlisten = "8640"', {}, "HOST:PORT"),
        ('[mqtt]\nurl = "http://a"', {}, "mqtt://"),
        ('[mqtt]\nurl = "mqtt://a:port"', {}, "mqtt.url"),
        ('[mqtt]\nca_file = "ca.pem"', {}, "need a url that starts with mqtts://"),
        ("", {"MEETPASS_MQTT__ULR": "x"}, "MEETPASS_MQTT__ULR: unknown key 'mqtt.ulr'; did you mean 'url'"),
        ("", {"MEETPASS_MQT__URL": "x"}, "MEETPASS_MQT__URL: unknown key 'mqt'; did you mean 'mqtt'"),
        ("", {"MEETPASS_MQTT_URL": "x"}, "did you mean MEETPASS_MQTT__URL"),
        ("", {"MEETPASS_PLANNING__WORKERS": "many"}, "MEETPASS_PLANNING__WORKERS: planning.workers"),
    ],
)
def test_a_mistake_is_named(load, text, variables, message):
    with pytest.raises(InputError, match=message):
        load(text, **variables)


@pytest.mark.parametrize(
    ("setting", "problem"),
    [
        ("interval_s = true", "feeds.interval_s: it should be a number"),
        ('ca_file = ""', "feeds.ca_file: it should be a path"),
        (
            r'ca_file = "certs\new.pem"',
            "feeds.ca_file: it holds a control character; write a path with / or in single quotes",
        ),
        ('password = { evn = "KEY" }', "unknown key 'feeds.password.evn'; did you mean 'env'?"),
        ("password = {}", "feeds.password: give either env or file"),
        (
            "headers = { Client = 1234 }",
            'feeds.headers.Client: it should be text in quotes, { file = "PATH" } or { env = "NAME" }',
        ),
    ],
)
def test_a_mistake_in_a_feed_is_named_once(load, tmp_path, setting, problem):
    with pytest.raises(InputError) as refusal:
        load(f'[[feeds]]\nformat = "digitraffic"\nurl = "mqtts://a"\nusername = "me"\n{setting}')
    assert refusal.value.problems == (f"{tmp_path / 'meetpass.toml'}, line 5: {problem}",)


@pytest.mark.parametrize(
    "text",
    [
        '[mqtt]\nurl = "mqtt://me:hunter2@host"',
        '[mqtt]\npassword = "hunter2"',
        '[mqtt]\npasword = "hunter2"',
        "[mqtt]\npassword = hunter2",
        '[http]\ntoken = "hunter2',
    ],
)
def test_no_error_shows_a_secret(load, text):
    with pytest.raises(InputError) as refusal:
        load(text)
    assert "hunter2" not in str(refusal.value)


def test_a_password_file_loses_only_its_line_end(load, tmp_path):
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbf two words \r\n")
    settings = load('[mqtt]\nusername = "me"\npassword_file = "secret"')
    assert settings.mqtt.read_password() == " two words "
