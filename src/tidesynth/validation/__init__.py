"""Fields against their case or a site."""
