"""Models whose tails are hard in different ways, with their exact laws."""
