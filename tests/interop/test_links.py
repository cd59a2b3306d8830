"""Every link of the manual, and every page that the code or a config file names, leads somewhere."""
import re
from collections import Counter
from pathlib import Path

from gateway import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page: Path) -> str:
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page: Path) -> set[str]:
    """As GitHub makes them: a repeated heading gets a number."""
    titles = re.findall(r"^#+ (.+)", prose(page), flags=re.MULTILINE)
    counts = Counter(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)
    return {f"{name}-{number}" if number else name for name, count in counts.items() for number in range(count)}


def is_broken(page: Path, link: str) -> bool:
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return not target.exists() or (anchor != "" and anchor not in anchors(target))


def test_each_link_resolves() -> None:
    links = [(page, link) for page in PAGES for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', prose(page))]
    assert links
    assert [(page.name, link) for page, link in links if is_broken(page, link)] == []


def test_the_readme_leads_to_each_page() -> None:
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in prose(PAGES[0])] == []


def test_each_page_that_the_code_names_exists() -> None:
    files = [file for pattern in ("src/**/*.rs", "crates/*/src/**/*.rs", "config/*", "partners/*") for file in ROOT.glob(pattern)]
    named = {link for file in files for link in re.findall(r"\bdocs/[\w.]+\w(?:#[\w-]+)?", file.read_text())}
    assert named
    assert [link for link in named if is_broken(PAGES[0], link)] == []
