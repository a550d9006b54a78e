"""Which columns a file of histories has, and what each says."""
