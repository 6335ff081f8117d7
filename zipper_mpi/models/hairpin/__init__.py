"""A real DNA or RNA hairpin, in piconewtons, nanometres and seconds. Energies are in kT."""
