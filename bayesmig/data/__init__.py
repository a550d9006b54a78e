"""From files to `Migrations`."""
