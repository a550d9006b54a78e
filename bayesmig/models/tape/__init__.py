"""A model's log density and its gradient as a list of array instructions, which one kernel runs.

So no model is compiled: recording one takes a fraction of a second, on any scale and any data.
"""
