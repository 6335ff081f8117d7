"""The script that answers the questions of `energies.Compound`, one line for each."""

import json
import os
import sys
from functools import lru_cache
from typing import Any


@lru_cache(maxsize=4)
def _compound(letters: str, polymer: str, celsius: float, salt: float) -> Any:
    import RNA

    # A compound takes its own copy of the tables that were loaded last.
    (RNA.params_load_DNA_Mathews2004 if polymer == "dna" else RNA.params_load_RNA_Turner2004)()
    return RNA.fold_compound(letters, RNA.md(temperature=celsius, salt=salt, dangles=2))


def _answer(question: str) -> dict[str, object]:
    strand, method, arguments = json.loads(question)
    try:
        return {"result": getattr(_compound(*strand), method)(*arguments)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


if __name__ == "__main__":
    sys.path += sys.argv[1:]  # the parent may have found ViennaRNA elsewhere
    with open(os.dup(1), "w") as answers:
        os.dup2(2, 1)  # whatever the library prints is no answer
        for line in sys.stdin:
            print(json.dumps(_answer(line)), file=answers, flush=True)
