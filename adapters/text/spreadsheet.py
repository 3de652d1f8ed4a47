"""Keeps users' text as text in a CSV file that a spreadsheet may open."""

TEXT_MARK = "'"


def inert(text: str) -> str:
    """A spreadsheet runs text that starts like a formula; after an apostrophe it stays text."""
    is_live = text.lstrip().startswith(tuple("=+-@")) or text.startswith(tuple("\t\r\n"))
    return TEXT_MARK + text if is_live else text
