"""A published day's policy and how it answers a request. The client needs no more than this."""
