"""The no-U-turn sampler, whose chains can go on, and can start from an earlier adaptation."""
