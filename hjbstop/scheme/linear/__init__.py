"""The linear system of a policy, and the ways to solve it."""
