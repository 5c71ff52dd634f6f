"""What can be said of a point: upper bounds, stationarity, and the status that follows."""
