"""What lies below: bodies of natural shape, and a model of the density about them."""
