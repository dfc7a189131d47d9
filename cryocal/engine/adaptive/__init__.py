"""The parts of an adaptive decision, which `engine/adapting.py` puts together."""
