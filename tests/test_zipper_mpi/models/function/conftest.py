import textwrap

import pytest

from zipper_mpi.models.catalogue import model_from_flags
from zipper_mpi.models.function.lifetime import until_the_job_ends


@pytest.fixture
def load(tmp_path):
    """The evaluator of a function, of the text of a model's file, or of a `command`."""

    def evaluator(model=None, **given):
        if isinstance(model, str):
            (tmp_path / "model.py").write_text(textwrap.dedent(model))
            model = tmp_path / "model.py"
        given["model"] = model
        return model_from_flags(given).evaluator(given)

    with until_the_job_ends:
        yield evaluator
