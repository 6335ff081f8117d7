"""The table of models."""

from collections.abc import Callable

from ..errors import require
from ..settings.flags import Given, exclude, flags_of, spelled
from ..settings.stored import Stored
from .base import Model
from .function.model import CommandModel, FunctionModel
from .hairpin.model import HairpinModel
from .zipper.model import ZipperModel

# The first is the default.
MODELS: list[type[Model]] = [
    ZipperModel,
    FunctionModel,
    CommandModel,
    HairpinModel,
]
MODEL_FLAGS = flags_of(*(group for kind in MODELS for group in kind.FLAGS))


def _kind(settings: Given) -> type[Model]:
    return next((k for k in MODELS[1:] if settings.get(k.CHOSEN_BY) is not None), MODELS[0])


def model_from_flags(given: Given, earlier: Callable[[], Stored] = dict) -> Model:
    kind = _kind(given)
    foreign = [name for name in MODEL_FLAGS if name not in flags_of(*kind.FLAGS)]
    exclude(given, kind.CHOSEN_BY, *foreign)
    for name in foreign:
        owner = next(other for other in MODELS if name in flags_of(*other.FLAGS))
        require(given.get(name) is None, f"{spelled(name)} needs {spelled(owner.CHOSEN_BY)}")
    return kind.continuing(given, earlier)


def restore_model(physics: Stored) -> Model:
    return _kind(physics).restore(physics)
