"""The environments: a validated `Scenario`, one batched `Core`, and thin shells over it."""
