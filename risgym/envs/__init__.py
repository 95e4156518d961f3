"""The environments: a validated `Scenario`, one batched `Core`, and thin adapters over it."""
