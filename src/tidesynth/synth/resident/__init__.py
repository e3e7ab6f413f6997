"""Fields that are made whole on a GPU, several seeds at a time, and stay there."""
