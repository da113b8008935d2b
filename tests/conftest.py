import gc
import inspect
import os

import pytest
from hypothesis import HealthCheck, settings

# The tests already run one process to a core. Those that are about workers name their `jobs`.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")

gc.set_threshold(50_000)  # at Python's 700, walking the libraries' objects takes 4% of the run

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _compile_sooner(request, monkeypatch):
    """`auto` keeps short runs on SimPy to spare a user the compiler, which the slow tests wait for anyway.

    The engine changes no number, and `auto` still holds the opening of each run to the SimPy model.
    """
    if request.node.get_closest_marker("slow") and not request.node.get_closest_marker("default_engines"):
        from busyhour.simulation.output_analysis.run_length import choose_engine

        monkeypatch.setattr(inspect.getmodule(choose_engine), "_EVENTS_WORTH_COMPILING", 0)
        monkeypatch.setattr(inspect.getmodule(choose_engine), "_EVENTS_CHECKED", 2000)
