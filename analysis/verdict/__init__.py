"""The checks, a file for each family. Each finding says what to change."""
