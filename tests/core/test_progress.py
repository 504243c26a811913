import io
import sys

import pytest

from cecnn.progress import progress_bar, say


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_on_a_terminal_and_spares_a_log(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: terminal
    for number in progress_bar(range(3), "Working"):
        say(f"line {number}")
    assert stream.getvalue().count("line") == 3
    assert ("Working" in stream.getvalue()) == terminal
