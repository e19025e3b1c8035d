"""What `analyze` needs for many files: finding them, sharing them out, and keeping account. See docs/archive.md."""
