"""The far side of :mod:`dtour.sim.bridge`. It runs under Python 3.8, without dtour."""
