"""Accepting flights: the contract, faults of the instrument, and what a reflight is worth."""
