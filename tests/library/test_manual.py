"""A reader can get to every page of the manual, and no link leads nowhere."""

import re

from tests.needs import PROJECT

README = PROJECT / "README.md"
PAGES = [README, *sorted((PROJECT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def relative_links(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / path if path else page).resolve(), anchor


def test_every_relative_link_and_anchor_resolves():
    broken = [
        f"{page.name} -> {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in relative_links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_readme_links_to_every_page():
    linked = {target for target, _ in relative_links(README)}
    assert [page.name for page in PAGES[1:] if page.resolve() not in linked] == []


def test_each_test_that_the_safety_page_names_exists():
    rows = [line.split(" | ") for line in (PROJECT / "docs" / "safety.md").read_text().splitlines() if "| `" in line]
    named = {name for row in rows for name in re.findall(r"`(\w+)`", row[3])}
    sources = "".join(path.read_text() for path in (PROJECT / "tests").rglob("test_*.py"))
    assert len(named) > 20 and named <= set(re.findall(r"def test_(\w+)", sources))
