"""Lists of measured work values in; Delta F, a verdict and a plot out."""
