"""The commands, which write what the pipeline and the theory compute."""
