"""Recovery from a blockage: proposals to turn trains short, cancel them or divert them."""
