import io
import sys

import pytest

from cecnn.progress import progress_bar


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_on_a_terminal_and_spares_a_log(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: terminal
    assert list(progress_bar(range(3), "Working")) == [0, 1, 2]
    assert ("Working" in stream.getvalue()) == terminal
