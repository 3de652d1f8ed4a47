"""Users' text: decoded however it was saved, and written so that a spreadsheet leaves it alone."""
