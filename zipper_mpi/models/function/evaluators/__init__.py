"""One evaluator for each way to give a model."""
