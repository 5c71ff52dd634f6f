"""Linear algebra and cones. Nothing here knows of channels."""
