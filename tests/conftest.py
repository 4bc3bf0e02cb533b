import os
import sys
from importlib.machinery import PathFinder
from importlib.metadata import version

import pytest
from hypothesis import HealthCheck, settings

# The tests start hundreds of processes, and each would otherwise compile the sources anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Nor need each worker, with a cache of its own, compile every kind of job.
os.environ["MIXSPLIT_PREPARE"] = "false"
# Tests run side by side, and the idle threads of NumPy's BLAS would spin.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


class OldPyopenms:
    """Skips a test that imports pyopenms as a second opinion. Its files can still be found."""

    def find_spec(self, name, *_):
        if name != "pyopenms":
            return None
        spec = PathFinder.find_spec(name)
        spec.loader.exec_module = lambda _: pytest.skip("needs pyopenms 3.6", allow_module_level=True)
        return spec


if tuple(map(int, version("pyopenms").split(".")[:2])) < (3, 6):
    sys.meta_path.insert(0, OldPyopenms())
