import warnings

import pytest
from helpers import cecnn

from cecnn import EstimateWarning
from cecnn.cli import report


def test_each_distinct_warning_is_one_line(monkeypatch, capsys):
    def run(**flags):
        for text in ("first\ncause", "second", "first\ncause"):
            warnings.simplefilter("always")  # as any library may do in between
            warnings.warn(text, EstimateWarning, stacklevel=1)
        warnings.warn("a library's", FutureWarning, stacklevel=1)

    monkeypatch.setattr(report, "run", run)
    with pytest.warns(FutureWarning, match="a library's"):
        cecnn("report .")
    assert capsys.readouterr().err == "warning: first cause\nwarning: second\n"
