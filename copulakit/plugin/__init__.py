"""What a plugin author writes, the hooks that offer it, and the registry that finds it by name."""
