from tests.manual import GENERATED, PAGES, ROOT, renewed, tables

TEXTS = {page: page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *PAGES)}


def test_the_generated_tables_are_current():
    assert [page.name for page, text in TEXTS.items() if text != renewed(text)] == [], "run python -m tests.manual"
    assert {found[2] for text in TEXTS.values() for found in GENERATED.finditer(text)} == tables().keys()
