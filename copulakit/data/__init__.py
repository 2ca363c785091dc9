"""Tables and region graphs, from the forms in which people have them."""
