"""The Bladt–Sørensen sampler. docs/sampler.md derives each step."""
