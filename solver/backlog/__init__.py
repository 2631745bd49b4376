"""A day's backlog of work as a Markov chain. The single-day learner and the diary share it."""
