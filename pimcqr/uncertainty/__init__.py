"""All that is random: the joint distribution of a study's inputs, and ways to sample it."""
