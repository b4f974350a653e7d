"""The first stage: from a scenario to a run file."""
