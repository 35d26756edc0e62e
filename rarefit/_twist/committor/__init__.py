"""Learning a committor: explore the states, solve for log h, and twist the noise."""
