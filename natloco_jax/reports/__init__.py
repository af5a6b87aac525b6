"""A result as one page: what goes into it, and in `static/` the page itself."""
