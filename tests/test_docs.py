"""The manual's first examples run, and its links lead somewhere."""

import re
import shlex

import pytest
from helpers import ROOT, error

from cecnn.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", ["README.md", "docs/narrowband.md", "docs/grids.md", "docs/data.md"]
)
def test_the_first_example_estimates_a_channel(page):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)[1], names)
    assert error(names["H"], names["channels"].h) < 0.25 * float(names["noise_var"].mean())


def test_the_example_of_inspect_prints_what_the_page_shows(capsys):
    page = (ROOT / "docs/inspect.md").read_text("utf-8")
    for line in re.findall(r"```sh\n(.*?)```", page, re.DOTALL)[1].replace("\\\n", "").splitlines():
        main(shlex.split(line)[1:])
    shown, printed = re.search(r"```text\n(.*?)```", page, re.DOTALL)[1], capsys.readouterr().out
    assert re.sub(r"[-+\d. ]", "", shown) in re.sub(r"[-+\d. ]", "", printed)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.is_file(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
