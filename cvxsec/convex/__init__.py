"""The convex steps, written in CVXPY, and the backends that solve them."""
