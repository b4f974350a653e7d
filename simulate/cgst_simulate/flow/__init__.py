"""Water: how much each site holds, and how fast it moves."""
