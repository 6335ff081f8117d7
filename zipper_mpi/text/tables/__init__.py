"""Data files, as programs, crashes and spreadsheets leave them."""
