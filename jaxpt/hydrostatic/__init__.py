"""From T(τ) to T(P): integrate dτ/dP = κ/g on a fixed grid, under a rule for convection."""
