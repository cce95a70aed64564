"""From whatever a user saved to a Policy, with what it was trained behind."""
