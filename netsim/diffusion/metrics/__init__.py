"""What is measured, and how the parts of several shards add up."""
