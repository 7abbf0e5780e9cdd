"""The Kalman chain: smoothing, levelling and decorrugation."""
