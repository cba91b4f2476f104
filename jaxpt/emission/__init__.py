"""From T(P) to thermal emission: opacities, the formal solution, and passbands."""
