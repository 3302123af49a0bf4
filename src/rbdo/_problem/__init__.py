"""What a user states: variables, limit states, objectives and targets."""
