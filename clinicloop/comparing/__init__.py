"""Ways of running a clinic, side by side in simulation. Nothing here is published."""
