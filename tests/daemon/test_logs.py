"""The log of a real process, since its handlers belong to the whole interpreter."""

import json
import subprocess
import sys

PRELUDE = """
import logging, os, time
from meetpass import logs
log = logs.ServiceLog("valley")
"""


def log_of(program):
    done = subprocess.run([sys.executable, "-c", PRELUDE + program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stderr.splitlines()]


def test_a_flood_is_counted_and_hides_no_other_line():
    lines = log_of("""
logs.configure_logging("debug")
for number in range(1000):
    log.warning("message refused", number=number)
    logging.getLogger("asyncio").error(f"accept {number} failed")
    log.debug("detail")
log.warning("the broker was lost")
log.info("detail")
""")
    own = [(line["number"], line.get("repeats")) for line in lines if line["event"] == "message refused"]
    assert own == [*((number, None) for number in range(60)), (999, 940)]
    foreign = [line for line in lines if line["event"].startswith("accept")]
    assert (len(foreign), foreign[-1]["event"], foreign[-1]["repeats"]) == (61, "accept 999 failed", 940)
    events = [line["event"] for line in lines]
    assert (events.count("detail"), events.count("the broker was lost")) == (1001, 1)
    assert sum("repeats" in line for line in lines) == 2


def test_the_count_comes_by_itself_and_the_next_period_starts_afresh():
    lines = log_of("""
logs._PERIOD_S = 0.3
logs.configure_logging()
for _ in range(2):
    for _ in range(100):
        log.warning("message refused")
    time.sleep(1)
os._exit(0)
""")
    assert sum(line.get("repeats", 1) for line in lines) == 200
    assert sum("repeats" not in line for line in lines) >= 120
