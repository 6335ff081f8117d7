"""The checks of a result. Each finding is a sentence that says what to change."""
