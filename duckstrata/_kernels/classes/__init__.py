"""Income classes: the methods that find boundaries, and the tables made from them."""
