"""Text files, as people, programs and spreadsheets save them, become numbers."""
