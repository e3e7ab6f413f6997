"""Case -> plan -> field."""
