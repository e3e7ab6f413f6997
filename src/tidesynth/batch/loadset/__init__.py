"""Load sets: named load cases, their hours, and what is handed to a load code."""
