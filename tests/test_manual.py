import re

import pytest

from tests.manual import GENERATED, PAGES, ROOT, renewed, tables

TEXTS = {page: page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *PAGES)}


def test_the_generated_tables_are_current():
    assert [page.name for page, text in TEXTS.items() if text != renewed(text)] == [], "run python -m tests.manual"
    assert {found[2] for text in TEXTS.values() for found in GENERATED.finditer(text)} == tables().keys()


@pytest.mark.parametrize("page", TEXTS, ids=lambda page: page.name)
def test_each_link_leads_somewhere(page):
    def anchors(text):
        return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", text)}

    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", TEXTS[page]):
        target = (page.parent / name).resolve() if name else page
        assert target.exists() and (not anchor or anchor in anchors(TEXTS[target])), f"{name}#{anchor}"
