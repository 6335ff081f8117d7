"""The paper's zipper, in reduced units."""
