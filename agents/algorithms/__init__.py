"""The ways to train a policy, a file each. `registry` names them."""
