"""TurbSim's decks, user files and small outputs."""
