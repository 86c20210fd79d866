"""The Bayesian models of Lubrano and Xun (2021), and the questions that their fits answer."""
