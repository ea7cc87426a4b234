"""A first problem file from recordings alone. Certification never imports this."""
