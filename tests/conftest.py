import os

from hypothesis import HealthCheck, settings

# The tests start hundreds of processes, and each would otherwise compile the sources anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
