"""The variational autoencoder (VAE) over expression trees: section 3.1 of the paper.

`dataset` draws the trees, `training` defines and trains the networks in torch, and `codec` runs the
trained networks in NumPy.
"""
