"""The rate algebra, the log-det terms that it compiles to, and the built-in models."""
