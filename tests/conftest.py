import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that take minutes")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "slow" in item.keywords and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="slow: make test FLAGS=--slow runs it"))


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """A complete, unbroken, serial run of SMALL. Tests must not change it."""
    from helpers import SMALL, sample

    return sample(tmp_path_factory.mktemp("small") / "run.h5", **SMALL)


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures are built and their texts typeset, but their files stay empty. That saves time."""

    def savefig(figure, file, format, **options):
        if format == "png":
            figure.set_layout_engine("none")
            figure.draw_without_rendering()

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", savefig)
