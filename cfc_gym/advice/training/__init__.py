"""Training a policy: the plan, the loop, and gradient descent on the cost itself."""
