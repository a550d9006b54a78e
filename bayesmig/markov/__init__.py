"""Continuous-time Markov chains: arrays in, arrays out."""
