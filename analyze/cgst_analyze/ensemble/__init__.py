"""Statistics over the members of an ensemble, reduced one member at a time."""
