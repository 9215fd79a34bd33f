"""The steps that the participant and group flows are made of."""
