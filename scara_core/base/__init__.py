"""What every layer uses: errors, array types, checked fields and components."""
