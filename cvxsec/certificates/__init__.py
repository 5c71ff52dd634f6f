"""What can be said of a point: upper bounds, and the status that follows."""
