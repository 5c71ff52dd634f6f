"""The kinds of hardware. Each states its channel as a formula of variables."""
