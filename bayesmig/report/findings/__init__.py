"""What a fit and its checks come to, in credit terms."""
