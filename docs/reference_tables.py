"""Renews the generated tables in the manual: python docs/reference_tables.py"""

from pathlib import Path

from spikeloom.host.packaging import pages

MARK = "<!-- What follows is written by docs/reference_tables.py; do not edit. -->\n\n"
TABLES = {"ports-and-registers.md": pages.register_table, "design-file.md": pages.settings_reference}


def renewed(name: str) -> str:
    return (
        Path(__file__).with_name(name).read_text(encoding="utf-8").partition(MARK)[0] + MARK + TABLES[name]()
    )


if __name__ == "__main__":
    for page in TABLES:
        Path(__file__).with_name(page).write_text(renewed(page), encoding="utf-8")
