"""Declarations of margins, copulae, rotations and links, their registry, and the objects made from them."""
