"""Physics and its Markov chains. Nothing here knows of MPI or of files."""
