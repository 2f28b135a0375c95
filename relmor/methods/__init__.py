"""One file a method, and the catalogue that names them."""
