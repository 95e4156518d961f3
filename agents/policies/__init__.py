"""Networks, and the Stable-Baselines3 policy classes built from them."""
