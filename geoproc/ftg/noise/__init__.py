"""The noise model: spikes, the spectrum that lines share, and each line's level."""
