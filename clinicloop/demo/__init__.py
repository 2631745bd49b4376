"""`clinicloop demo`: the whole loop on a simulated clinic."""
