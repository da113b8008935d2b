import gc
import os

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
