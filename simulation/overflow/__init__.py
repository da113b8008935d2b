"""The trunk group with its overflow and freed carried traffic."""
