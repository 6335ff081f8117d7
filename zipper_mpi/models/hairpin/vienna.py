"""All that is asked of ViennaRNA. It is loaded only here, as a run file needs none of it."""

from typing import Any

from zipper_mpi.errors import InputError

STANDARD_SALT = 1.021  # mol/l: the tables were measured in 1 M NaCl, and its buffer adds the rest


def compound(letters: str, polymer: str, celsius: float, salt: float) -> Any:
    """ViennaRNA's object that folds this strand, and gives the energy of any of its structures."""
    try:
        import RNA
    except ImportError:
        raise InputError("folding needs ViennaRNA; install it with pip install ViennaRNA") from None

    # The tables are global state, of which a compound takes its own copy. The usual ones are put
    # back, for a notebook that uses ViennaRNA too.
    try:
        (RNA.params_load_DNA_Mathews2004 if polymer == "dna" else RNA.params_load_RNA_Turner2004)()
        return RNA.fold_compound(letters, RNA.md(temperature=celsius, salt=salt, dangles=2))
    finally:
        if polymer == "dna":
            RNA.params_load_RNA_Turner2004()
