"""The nonlinear system of an implicit step or a stationary problem, and policy iteration on it."""
