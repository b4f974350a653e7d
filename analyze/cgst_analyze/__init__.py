"""The second stage: from a run file or a foreign output to tables and figures."""
