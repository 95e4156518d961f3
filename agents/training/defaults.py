"""When a run that names no policy gets the one with a memory."""

from risgym.envs.scenario import Scenario


def wants_memory(scenario: Scenario, algorithm: str) -> bool:
    """Whether one observation is too little to go on, or the algorithm is the one that was made for the memory."""
    averages = scenario.csi_nmse_db is not None and not scenario.speed_mps
    helps = averages or scenario.n_users > 1 or not scenario.sensor_type.shows_channel
    return algorithm == "gradient" or (helps and scenario.episode_steps > 1)
