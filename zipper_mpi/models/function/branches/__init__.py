"""Find the rare branches of a model from its source. Begin at `questions.py`."""
