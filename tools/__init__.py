"""What builds the manual. `make docs-sources` writes its generated pages and figures again."""
