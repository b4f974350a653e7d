"""What the two stages agree on: the scenario, the run file and the error types."""
