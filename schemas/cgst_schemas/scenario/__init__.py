"""The scenario: its tables as validated models, and how it is read."""
