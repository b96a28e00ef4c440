"""Linear systems that change in time: steps, and the state that repeats with the drive."""
