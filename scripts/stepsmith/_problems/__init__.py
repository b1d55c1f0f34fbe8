"""Problems, and the instances drawn from them."""
