"""Finding the value of one key that just meets some targets."""
