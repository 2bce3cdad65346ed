"""Whether the two sides of a split differ beyond their noise."""
