"""Models of the kind that users bring. No tuning number may be fitted to them."""
