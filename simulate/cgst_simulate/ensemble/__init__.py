"""Many members of one scenario, each in a run file of its own."""
