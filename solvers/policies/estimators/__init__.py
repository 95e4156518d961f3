"""What the baselines believe about a channel that they cannot see. How they act on it is in the baselines' own files.

Throughout, a user's channel is the M x D matrix P = [H, h_d] with D = N + 1, and a setting is v = [x; 1], so h = P v.
"""
