from hypothesis import HealthCheck, settings

from rbmi.campaign.job import one_thread

one_thread()
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
