"""The ways to train a policy, a file each. `agents.training.registry` names them."""
