"""From the rows of a walk to a run file."""
