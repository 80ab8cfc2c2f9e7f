"""`make test-containers`: the image and the Compose file, on a real container engine."""
