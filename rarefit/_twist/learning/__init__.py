"""Where h is learned, and with it the proposal."""
