"""The compiled loops of the walk, and the arrays that they take."""
