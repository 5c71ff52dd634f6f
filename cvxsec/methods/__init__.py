"""The algorithms. They see only normalised instances."""
