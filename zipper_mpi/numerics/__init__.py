"""Tools that know no model: compilation, random streams, and statistics of samples."""
