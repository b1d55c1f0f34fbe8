"""The variational autoencoder over expression trees."""
