"""The paper's definition of the space-time average, applied to trajectories as they stand."""
