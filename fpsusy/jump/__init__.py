"""Markov jump processes: their operators, their cycles and the ring."""
