"""What must hold of each kind of family at any point, for the checker and for the quick check at first use."""
