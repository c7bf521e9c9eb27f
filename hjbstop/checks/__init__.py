"""The paper's hypotheses, tested by sampling."""
