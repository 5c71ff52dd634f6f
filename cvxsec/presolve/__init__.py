"""Named steps from a user's problem to an `Instance`, each with its way back."""
