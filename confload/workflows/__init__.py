"""Short recipes over the rest of the package."""
