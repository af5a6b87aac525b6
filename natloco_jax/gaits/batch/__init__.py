"""The search and the certificate, for many mechanisms in one compiled program."""
