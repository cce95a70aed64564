"""The Autoscale scenario: its band, what its policies see, and made-up demand to train them on."""
