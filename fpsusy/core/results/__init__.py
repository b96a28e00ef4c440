"""What a user is given: views of an answer, whose numbers are checked as they are read."""
