"""The signal and noise models that the default smoother fits to each kind of data."""
