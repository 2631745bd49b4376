"""The day as it runs: its state from the evidence so far, and what is believed of the rest."""
