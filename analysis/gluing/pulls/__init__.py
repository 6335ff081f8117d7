"""How many pulls does an experiment need? All work here is in units of kT."""

from .curves import Curve, Pulls, pulls_needed
from .law import Law

__all__ = ["Curve", "Law", "Pulls", "pulls_needed"]
