"""Input: files, data frames and maps, in the forms in which people have them."""
