"""Xu and Yue's scheme: the cubature, the weights of stopped branches, and the rows that they give."""
