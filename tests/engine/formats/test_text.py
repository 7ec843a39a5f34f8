import os

from meetpass_engine.formats.text import write_atomically


def test_a_pipe_is_written_to_in_place():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as pipe:
        with os.fdopen(writing, "wb"):
            write_atomically(f"/dev/fd/{writing}", "a plan")
        assert pipe.read() == b"a plan"
