"""Work at many points: sweeps, optimisation, and the check of a simulator."""
