"""What is measured from a picture."""
